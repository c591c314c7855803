#include "cleaner.h"

#include "capacity.h"
#include "chunk.h"
#include "copy.h"
#include "gate.h"
#include "log.h"

void ls_cleaner_take_turn(struct ls_heap *heap) {
    heap->cleaner.waiting++;
    pthread_mutex_lock(&heap->cleaner.turn);
    heap->cleaner.waiting--;
}

void ls_cleaner_end_turn(struct ls_heap *heap) {
    pthread_mutex_unlock(&heap->cleaner.turn);
}

void ls_cleaner_stop_commits(struct ls_heap *heap) {
    ls_gate_hold(&heap->gate);
    heap->cleaner.holds_gate = true;
}

void ls_cleaner_allow_commits(struct ls_heap *heap) {
    heap->cleaner.holds_gate = false;
    ls_gate_leave(&heap->gate);
}

static void begin_choice(struct ls_heap *heap) {
    if (!heap->cleaner.holds_gate) {
        ls_gate_hold(&heap->gate);
    }
}

static void end_choice(struct ls_heap *heap) {
    if (!heap->cleaner.holds_gate) {
        ls_gate_leave(&heap->gate);
    }
}

/* End the choice, and clean what was chosen, if anything. A dead chunk is not even read. */
static bool clean(struct ls_heap *heap, struct ls_chunk *victim) {
    if (victim == NULL) {
        end_choice(heap);
        return false;
    }
    ls_chunk_close(victim);
    bool is_dead = ls_is_dead(heap, victim);
    uint64_t version = ++heap->clock;
    end_choice(heap);
    if (is_dead) {
        ls_chunk_release(heap, victim, false);
    }
    return is_dead || ls_copy_out(heap, victim, version);
}

struct ls_sweep ls_cleaner_start_sweep(struct ls_heap *heap, unsigned percent) {
    return (struct ls_sweep){.kind = LS_ALLOCATIONS, .percent = percent, .start = heap->clock};
}

bool ls_cleaner_sweep_step(struct ls_heap *heap, struct ls_sweep *sweep) {
    begin_choice(heap);
    clean(heap, ls_victim_of_sweep(heap, sweep));
    return sweep->kind < LS_KINDS;
}

bool ls_cleaner_gain_step(struct ls_heap *heap) {
    begin_choice(heap);
    return clean(heap, ls_victim_with_most_gain(heap));
}

/* Two laps: the first may only move the horizon. */
uint64_t ls_cleaner_patience(const struct ls_heap *heap) {
    return 2 * (heap->chunk_count / LS_WINDOW_CHUNKS + 1);
}

static void sweep_all(struct ls_heap *heap, unsigned percent) {
    struct ls_sweep sweep = ls_cleaner_start_sweep(heap, percent);
    while (ls_cleaner_sweep_step(heap, &sweep)) {
    }
}

/* Chunks that are joined by split pieces go in order. What the copy of one takes from the next is
 * then given back at once, so the room that packing needs does not add up. */
static void pack_chain(struct ls_heap *heap, struct ls_chunk *chunk, uint64_t start) {
    while (chunk != NULL && chunk->stamp <= start) {
        struct ls_chunk *next = chunk->bytes_after != 0 ? &heap->chunks[chunk->successor] : NULL;
        clean(heap, chunk);
        chunk = next;
    }
}

/* Copy every piece. That leaves no patch live, and no tombstone with anything to hide. */
static void pack(struct ls_heap *heap) {
    sweep_all(heap, 0);
    struct ls_chunk *own = heap->cleaner.logs.open[LS_ALLOCATIONS];
    if (ls_free_chunks(heap) < ls_cleaner_chunks(heap)) {
        ls_chunk_reopen(heap, &heap->cleaner.logs, LS_ALLOCATIONS); /* a crash stopped a packing */
    } else if (own != NULL) {
        ls_chunk_close(own); /* or what is copied to it would be copied again */
    }
    struct ls_chunk *end = heap->chunks + heap->header->chunks_used;
    uint64_t start = heap->clock;
    for (struct ls_chunk *chunk = heap->chunks; chunk < end; chunk++) {
        if (chunk->kind == LS_ALLOCATIONS && chunk->bytes_before == 0) {
            pack_chain(heap, chunk, start);
        }
    }
    sweep_all(heap, 0);
}

void ls_cleaner_run(struct ls_heap *heap, unsigned percent) {
    if (percent < LS_EVERYTHING) {
        sweep_all(heap, percent);
        return;
    }
    ls_cleaner_stop_commits(heap);
    pack(heap);
    ls_cleaner_allow_commits(heap);
}

static bool fits(const struct ls_heap *heap, const struct ls_logs *logs,
                 const struct ls_entries *lists) {
    return ls_free_chunks(heap) >= ls_log_chunks_needed(logs, lists) + ls_cleaner_chunks(heap);
}

/* A packing that starts short of the cleaner's own chunks leaves some waste, and is repeated. */
void ls_cleaner_make_room(struct ls_heap *heap, const struct ls_logs *logs,
                          const struct ls_entries *lists) {
    for (uint64_t idle = 0; idle < ls_cleaner_patience(heap) && !fits(heap, logs, lists);) {
        idle = ls_cleaner_gain_step(heap) ? 0 : idle + 1;
    }
    for (bool has_gained = true; has_gained && !fits(heap, logs, lists);) {
        uint64_t before = ls_free_chunks(heap);
        pack(heap);
        has_gained = before < ls_cleaner_chunks(heap) && ls_free_chunks(heap) > before;
    }
}
