/* The volatile state of an open heap, all of which recovery rebuilds from the logs.
 *
 * Locks, in the order in which they are taken:
 *   cleaner.turn  is held by the one thread that is cleaning
 *   gate          is shared by commits; the cleaner holds it alone while it chooses a chunk
 *   stripes       are held by a commit for the pieces that it has read or changed
 *   the others    `lock`, that of a shard and that of the background thread, never two together
 * Reads take none of them.
 */
#ifndef LOGSTRUCT_HEAP_H
#define LOGSTRUCT_HEAP_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "entries.h"
#include "layout.h"
#include "logstruct.h"
#include "readers.h"
#include "skiplist.h"

enum {
    LS_SHARDS = 16,
    LS_CACHE_BITS = 7,
    LS_STRIPE_BITS = 8,
    LS_STRIPES = 1 << LS_STRIPE_BITS
};

struct ls_chunk {
    enum ls_kind kind;
    uint32_t tail;          /* where its next block would start */
    uint32_t last_block;    /* 0 if it has none */
    uint32_t written_bytes; /* of entries */
    _Atomic uint32_t dead_bytes;
    _Atomic uint32_t patch_bytes; /* what the patches over its pieces take in the update logs */
    uint16_t bytes_before; /* the head, in another chunk, of its first piece while it lives */
    uint16_t bytes_after;  /* the rest of its last piece, likewise */
    uint32_t successor;    /* the number of the chunk that holds that rest */
    _Atomic uint64_t first_death; /* the earliest version that ended one of its pieces, or 0 */
    uint64_t stamp;
    uint64_t last_version;
    uint64_t taken_at;     /* heap->chunks_taken when it left the pool */
    struct ls_chunk **log; /* the log that it is the open end of, if any */
    struct ls_chunk *next_free;
};

/* The open chunk of each of the three logs of a thread, or of the cleaner. */
struct ls_logs {
    struct ls_chunk *open[LS_KINDS];
};

struct ls_partition {
    uint64_t home;    /* its first; 0 in an empty row of the table */
    uint64_t present; /* a bit for each piece in the list, which spares a search for the others */
    struct ls_list pieces;
};

/* Open-addressed. One that was outgrown is kept, since a reader may be in it. */
struct ls_table {
    struct ls_table *outgrown;
    size_t row_count;
    struct ls_partition rows[];
};

/* The partitions that share a lock. A node never leaves its shard, so a cached one can be examined.
 */
struct ls_shard {
    pthread_mutex_t lock;
    struct ls_table *table;
    size_t partition_count;
    struct ls_node *retired; /* out of their lists, but a reader may still be on them */
    size_t retired_count;
    struct ls_node *cooling; /* retired before cooling_epoch */
    uint64_t cooling_epoch;
    struct ls_node *spare;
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

/* What an isolated transaction has read of the committed data. */
struct ls_read_set {
    bool is_kept; /* false in a transaction that is not isolated */
    bool has_conflict;
    uint64_t snapshot; /* a version at which all of it was so */
    struct ls_reading *items;
    size_t count;
    size_t room;
};

/* A thread that exits leaves this, with its logs, to the next one. */
struct ls_thread {
    struct ls_heap *heap;
    struct ls_thread *next;
    bool owned;
    bool in_transaction;
    struct ls_entries pending[LS_KINDS];
    struct ls_read_set reads;
    struct ls_logs logs;
    struct ls_reader reader;
    struct ls_cache cache;
};

/* One trip of the cleaner's over all the chunks. */
struct ls_lap {
    uint64_t next;
    uint64_t first_death; /* among the chunks so far */
};

struct ls_cleaner {
    pthread_mutex_t turn;
    _Atomic unsigned waiting; /* for the turn; the background thread gives way to them */
    bool holds_gate;          /* throughout, and not just to choose a chunk */
    uint64_t horizon;         /* no chunk holds a piece that died before this version */
    struct ls_lap search;
    struct ls_logs logs;
    struct ls_reader reader;
};

struct ls_background {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    pthread_t thread;
    bool is_started;
    bool is_wanted;
    bool is_sweep_due;
    _Atomic bool must_stop;
};

struct ls_heap {
    char *base;
    uint64_t bytes;
    struct ls_header *header;
    struct ls_options options;
    struct ls_chunk *chunks;
    uint64_t chunk_count;
    bool is_recovered;
    pthread_key_t thread_key;
    struct ls_readers readers;
    struct ls_shard shards[LS_SHARDS];
    struct ls_cleaner cleaner;
    struct ls_background background;
    pthread_rwlock_t gate;
    _Atomic uint64_t clock;
    _Atomic uint64_t commits;
    _Atomic uint64_t *_Atomic stripes; /* NULL until a transaction is isolated */

    pthread_mutex_t lock; /* of the rest; the holder of the whole gate may read the pool */
    struct ls_chunk *free_chunks;
    _Atomic uint64_t chunks_in_use; /* anyone may read it */
    uint64_t chunks_taken;          /* since the heap was opened */
    struct ls_thread *threads;
    struct ls_region regions[LS_LAST_REGION + 1];
    struct ls_statistics statistics;
};

static inline uint64_t ls_position_of(const struct ls_heap *heap, const struct ls_chunk *chunk) {
    return ls_chunk_position((uint64_t)(chunk - heap->chunks));
}

static inline struct ls_chunk *ls_chunk_at(const struct ls_heap *heap, uint64_t position) {
    return &heap->chunks[ls_chunk_number(position)];
}

static inline struct ls_block *ls_block_at(const struct ls_heap *heap, uint64_t position) {
    return (struct ls_block *)(heap->base + position);
}

static inline struct ls_chunk_header *ls_chunk_header(const struct ls_heap *heap, uint64_t number) {
    return (struct ls_chunk_header *)(heap->base + ls_chunk_position(number));
}

static inline uint64_t ls_free_chunks(const struct ls_heap *heap) {
    return heap->chunk_count - atomic_load_explicit(&heap->chunks_in_use, memory_order_relaxed);
}

/* What the pieces or patches that lie in a chunk would take as entries. */
static inline uint32_t ls_live_bytes(const struct ls_chunk *chunk) {
    return chunk->written_bytes - atomic_load_explicit(&chunk->dead_bytes, memory_order_relaxed);
}

/* The count wraps, so `bytes` may stand for a negative number. */
static inline void ls_count_dead(const struct ls_heap *heap, uint64_t position, uint64_t bytes) {
    atomic_fetch_add_explicit(&ls_chunk_at(heap, position)->dead_bytes, (uint32_t)bytes,
                              memory_order_relaxed);
}

/* Count an entry, or a part of one that has a header's weight, as dead in its chunk. */
static inline void ls_discard(const struct ls_heap *heap, uint64_t position, uint64_t length) {
    ls_count_dead(heap, position, LS_ENTRY_HEADER_BYTES + length);
}

#endif
