/* A toy allocator of equal slots, correct unless it is built with -DBUG=... A file of zeros is an
 * empty heap, and one word says all there is to say about a slot. */
#ifndef TOY_H
#define TOY_H

#include <crashtest.h>
#include <persist.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>

enum bug {
    NO_BUG,
    REFUSES_CRASHED_HEAP,
    CLAIMS_IN_TWO_STORES,
    ROOT_NOT_FLUSHED,
    STATE_NOT_FLUSHED,
    OPEN_WIPES_LAST_BYTES,
    WALK_TOO_LARGE,
    WALK_TOO_SMALL,
    WALK_TWICE,
    REOPENED_ALLOC_FORGETS,
    REOPENED_ALLOC_HITS_ROOT,
    REOPENED_ALLOC_HITS_LAST,
    REUSES_BLANK_SLOT,
    FREE_DOES_NOTHING,
    CACHE_STRANDED,
    KEEPS_CYCLES,
    COLLECTS_TOO_MUCH,
    COMMITS_EACH_WRITE,
    NEVER_ROLLS_BACK,
    PUBLISHES_FIRST,
    CHECKPOINT_DOES_NOTHING,
    WRITE_NOT_FLUSHED,
    REALLOC_DOES_NOT_COPY,
    REALLOC_LOSES_FIRST_BYTE,
    REALLOC_DOES_NOT_FREE,
    MISREADS_DEAD_OWNER,
    ABORT_COMMITS
};

#ifndef BUG
#define BUG NO_BUG
#endif

enum {
    SLOTS = 48,
    SLOT_BYTES = 128,
    LOG_ENTRIES = 64,
    CACHED = 0xffff /* as a size: the slot is free, and in the volatile cache */
};

/* The state of a slot is its size, or 0 if it is free, with its count of references above. */
struct contents {
    _Alignas(PERSIST_LINE_BYTES) ct_ref root;
    _Alignas(PERSIST_LINE_BYTES) uint64_t states[SLOTS];
    uint8_t slots[SLOTS][SLOT_BYTES];
};

struct log_entry {
    uint64_t offset;
    uint64_t size;
    uint8_t bytes[SLOT_BYTES];
};

struct heap {
    uint64_t is_open;
    uint64_t log_length;
    uint64_t snapshot;
    pthread_mutex_t mutex;
    struct contents now;
    struct contents snapshots[2];
    struct log_entry log[LOG_ENTRIES];
};

extern struct heap *heap;
extern bool crashed; /* the last session did not close */

ct_ref ref_of(size_t slot);
size_t slot_of(ct_ref ref);
void set_state(size_t slot, uint32_t size, uint32_t refs);

/* The other source files replace these. */
int toy_recover(void);
void toy_close(void);
void toy_before_alloc(void);
void toy_write(void *to, const void *from, size_t size);

static inline uint32_t size_of(size_t slot) {
    return (uint32_t)heap->now.states[slot];
}

static inline uint32_t refs_of(size_t slot) {
    return heap->now.states[slot] >> 32;
}

#endif
