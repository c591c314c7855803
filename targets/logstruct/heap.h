/* The volatile state of an open heap, all of which recovery rebuilds from the logs.
 *
 * Locks: readers and committers share `gate`, and the cleaner holds it alone. `lock` and the lock
 * of a shard are taken inside it, and never together.
 */
#ifndef LOGSTRUCT_HEAP_H
#define LOGSTRUCT_HEAP_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "entries.h"
#include "layout.h"
#include "logstruct.h"
#include "skiplist.h"

enum {
    LS_SHARDS = 16,
    LS_CACHE_BITS = 7
};

struct ls_chunk {
    enum ls_kind kind;
    uint32_t tail;          /* where its next block would start */
    uint32_t last_block;    /* 0 if it has none */
    uint32_t written_bytes; /* of entries */
    _Atomic uint32_t dead_bytes;
    _Atomic uint64_t first_death; /* the earliest version that ended one of its pieces, or 0 */
    uint64_t stamp;
    uint64_t last_version;
    struct ls_chunk **log; /* the log that it is the open end of, if any */
    struct ls_chunk *next_free;
};

/* The open chunk of each of the three logs of a thread, or of the cleaner. */
struct ls_logs {
    struct ls_chunk *open[LS_KINDS];
};

struct ls_partition {
    uint64_t number; /* 0 in an empty row of the table */
    struct ls_list pieces;
    struct ls_list patches;
};

/* The partitions that share a lock, in an open-addressed table. */
struct ls_shard {
    pthread_mutex_t lock;
    struct ls_partition *table;
    size_t rows;
    size_t count;
    struct ls_node *spare; /* a node never leaves its shard, so a cached one can be examined */
};

struct ls_cache {
    uint64_t hits;
    uint64_t misses;
    struct ls_cached {
        uint64_t home;
        struct ls_node *node;
    } rows[1 << LS_CACHE_BITS];
};

/* Which slots of one size are taken. */
struct ls_region {
    uint64_t *bits;
    size_t words;
    size_t cursor;
    size_t taken;
};

/* A thread that exits leaves this, with its logs, to the next one. */
struct ls_thread {
    struct ls_heap *heap;
    struct ls_thread *next;
    bool owned;
    bool in_transaction;
    struct ls_entries pending[LS_KINDS];
    struct ls_logs logs;
    struct ls_cache cache;
};

struct ls_heap {
    char *base;
    uint64_t bytes;
    struct ls_header *header;
    struct ls_options options;
    pthread_key_t thread_key;
    pthread_rwlock_t gate;
    _Atomic uint64_t clock;
    _Atomic uint64_t commits;
    struct ls_shard shards[LS_SHARDS];
    struct ls_logs cleaner_logs;
    struct ls_chunk *chunks;
    uint64_t chunk_count;

    pthread_mutex_t lock; /* of the rest; the cleaner needs none for the chunks */
    struct ls_chunk *free_chunks;
    uint64_t chunks_in_use;
    struct ls_thread *threads;
    struct ls_region regions[LS_LAST_REGION + 1];
    uint64_t pieces[LS_PIECE_REGION + 1]; /* how many, by the logarithm of their room */
    struct ls_statistics statistics;
};

static inline uint64_t ls_position_of(const struct ls_heap *heap, const struct ls_chunk *chunk) {
    return ls_chunk_position((uint64_t)(chunk - heap->chunks));
}

static inline struct ls_block *ls_block_at(const struct ls_heap *heap, uint64_t position) {
    return (struct ls_block *)(heap->base + position);
}

static inline struct ls_chunk_header *ls_chunk_header(const struct ls_heap *heap, uint64_t number) {
    return (struct ls_chunk_header *)(heap->base + ls_chunk_position(number));
}

/* What the nodes that point into a chunk would take as entries. */
static inline uint32_t ls_live_bytes(const struct ls_chunk *chunk) {
    return chunk->written_bytes - atomic_load_explicit(&chunk->dead_bytes, memory_order_relaxed);
}

#endif
