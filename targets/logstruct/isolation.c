#include "isolation.h"

#include <sched.h>
#include <string.h>

#include "gate.h"
#include "map.h"
#include "needed.h"
#include "tombstone.h"

enum {
    LOCKED = 1, /* in a stripe, whose other bits are a version */
    VERSION_SHIFT = 1,
    HASH_BITS = 64,
    FIRST_ROOM = 8
};

/* One read, within one piece. */
struct ls_reading {
    uint64_t home;
    uint64_t length;
    uint64_t found;   /* how much of that was allocated */
    uint64_t version; /* of the stripe, when this was last known to be so */
    char *data;       /* NULL if only `found` was asked for */
};

static size_t stripe_of(uint64_t home) {
    return ls_hash(ls_piece_home(home)) >> (HASH_BITS - LS_STRIPE_BITS);
}

static uint64_t version_now(struct ls_heap *heap, uint64_t home) {
    return heap->stripes[stripe_of(home)] >> VERSION_SHIFT;
}

static uint64_t await_unlocked(_Atomic uint64_t *stripe) {
    uint64_t word = *stripe;
    for (; word & LOCKED; word = *stripe) {
        sched_yield();
    }
    return word;
}

/* Read between two commits of the stripe, and give the version of the earlier one. */
static uint64_t read_settled(struct ls_thread *thread, uint64_t home, char *to, uint64_t length,
                             uint64_t *version) {
    _Atomic uint64_t *stripe = &thread->heap->stripes[stripe_of(home)];
    for (;;) {
        uint64_t word = await_unlocked(stripe);
        uint64_t found = ls_map_read(thread, home, to, length);
        if (*stripe == word) {
            *version = word >> VERSION_SHIFT;
            return found;
        }
    }
}

static bool agrees(const struct ls_reading *reading, const char *bytes, uint64_t found) {
    return found == reading->found && (!reading->data || memcmp(reading->data, bytes, found) == 0);
}

/* Whether a reading is still so. Brings its version up to date. */
static bool renew(struct ls_thread *thread, struct ls_reading *reading) {
    char bytes[LS_PIECE_BYTES];
    uint64_t word = await_unlocked(&thread->heap->stripes[stripe_of(reading->home)]);
    if (word >> VERSION_SHIFT == reading->version) {
        return true;
    }
    uint64_t found = read_settled(thread, reading->home, bytes, reading->length, &reading->version);
    return agrees(reading, bytes, found);
}

/* Move the snapshot to the present, unless something that was read has changed. A reading that is
 * newer than the snapshot says nothing about it, so then the checks start again. */
static bool extend(struct ls_thread *thread) {
    struct ls_read_set *reads = &thread->reads;
    for (bool is_behind = true; is_behind;) {
        reads->snapshot = thread->heap->clock;
        is_behind = false;
        for (size_t index = 0; index < reads->count; index++) {
            if (!renew(thread, &reads->items[index])) {
                return false;
            }
            is_behind |= reads->items[index].version > reads->snapshot;
        }
    }
    return true;
}

static void note(struct ls_read_set *reads, struct ls_reading reading, const char *bytes) {
    if (reads->count == reads->room) {
        reads->room = reads->room ? 2 * reads->room : FIRST_ROOM;
        reads->items = ls_needed(realloc(reads->items, reads->room * sizeof *reads->items));
    }
    if (bytes != NULL && reading.found != 0) {
        reading.data = memcpy(ls_needed(malloc(reading.found)), bytes, reading.found);
    }
    reads->items[reads->count++] = reading;
}

uint64_t ls_isolation_read(struct ls_thread *thread, uint64_t home, char *to, uint64_t length) {
    struct ls_read_set *reads = &thread->reads;
    struct ls_reading reading = {.home = home, .length = length};
    while (!reads->has_conflict) {
        reading.found = read_settled(thread, home, to, length, &reading.version);
        if (reading.version <= reads->snapshot) {
            note(reads, reading, to);
            return reading.found;
        }
        reads->has_conflict = !extend(thread);
    }
    return 0;
}

/* Until now commits took no stripes, so none may be under way. */
static void make_stripes(struct ls_heap *heap) {
    ls_gate_hold(&heap->gate);
    if (heap->stripes == NULL) {
        heap->stripes = ls_needed(calloc(LS_STRIPES, sizeof *heap->stripes));
    }
    ls_gate_leave(&heap->gate);
}

void ls_isolation_begin(struct ls_thread *thread) {
    if (thread->heap->stripes == NULL) {
        make_stripes(thread->heap);
    }
    thread->reads.is_kept = true;
    thread->reads.snapshot = thread->heap->clock;
}

void ls_isolation_end(struct ls_thread *thread) {
    struct ls_read_set *reads = &thread->reads;
    while (reads->count > 0) {
        free(reads->items[--reads->count].data);
    }
    reads->is_kept = false;
    reads->has_conflict = false;
}

static void mark(uint64_t *bits, uint64_t home) {
    size_t stripe = stripe_of(home);
    bits[stripe / LS_CLAIM_WORD_BITS] |= UINT64_C(1) << stripe % LS_CLAIM_WORD_BITS;
}

static void mark_tombstone(uint64_t *bits, const struct ls_entry *tombstone) {
    uint64_t homes[LS_GROUP_SLOTS];
    size_t count = ls_tombstone_pieces(tombstone, tombstone->data, homes);
    for (size_t index = 0; index < count; index++) {
        mark(bits, homes[index]);
    }
}

static void mark_all(const struct ls_thread *thread, struct ls_claim *claim) {
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        const struct ls_entries *list = &thread->pending[kind];
        for (size_t index = 0; index < list->count; index++) {
            if (kind == LS_TOMBSTONES) {
                mark_tombstone(claim->changed, &list->items[index]);
            } else {
                mark(claim->changed, list->items[index].home);
            }
        }
    }
    memcpy(claim->held, claim->changed, sizeof claim->held);
    for (size_t index = 0; index < thread->reads.count; index++) {
        mark(claim->held, thread->reads.items[index].home);
    }
}

static void lock_stripe(_Atomic uint64_t *stripe) {
    while (atomic_fetch_or(stripe, LOCKED) & LOCKED) {
        await_unlocked(stripe);
    }
}

/* The caller holds the reading's stripe. */
static bool still_holds(struct ls_thread *thread, const struct ls_reading *reading) {
    char bytes[LS_PIECE_BYTES];
    return version_now(thread->heap, reading->home) == reading->version ||
           agrees(reading, bytes, ls_map_read(thread, reading->home, bytes, reading->length));
}

/* In ascending order, so that two commits cannot wait for each other. */
bool ls_isolation_lock(struct ls_thread *thread, struct ls_claim *claim) {
    *claim = (struct ls_claim){0};
    mark_all(thread, claim);
    for (size_t word = 0; word < LS_CLAIM_WORDS; word++) {
        for (uint64_t bits = claim->held[word]; bits != 0; bits &= bits - 1) {
            lock_stripe(&thread->heap->stripes[word * LS_CLAIM_WORD_BITS + __builtin_ctzll(bits)]);
        }
    }
    for (size_t index = 0; index < thread->reads.count; index++) {
        if (!still_holds(thread, &thread->reads.items[index])) {
            return false;
        }
    }
    return true;
}

void ls_isolation_unlock(struct ls_heap *heap, const struct ls_claim *claim, uint64_t version) {
    for (size_t word = 0; word < LS_CLAIM_WORDS; word++) {
        for (uint64_t bits = claim->held[word]; bits != 0; bits &= bits - 1) {
            int bit = __builtin_ctzll(bits);
            _Atomic uint64_t *stripe = &heap->stripes[word * LS_CLAIM_WORD_BITS + bit];
            bool is_changed = version != 0 && (claim->changed[word] >> bit & 1);
            uint64_t unlocked = is_changed ? version << VERSION_SHIFT : *stripe - LOCKED;
            atomic_store_explicit(stripe, unlocked, memory_order_release);
        }
    }
}
