/* Rebuilds the map from the logs, in two parallel phases. First the workers share out the chunks,
 * and sort their entries by the part of the map (the shard) that they belong to. Then they share
 * out the shards, and replay each one's entries in order of version. */
#include "recovery.h"

#include <unistd.h>

#include "block.h"
#include "home.h"
#include "map.h"
#include "needed.h"
#include "scan.h"
#include "tombstone.h"

/* A test can build with fewer, so that a small heap is recovered in parallel. */
#ifndef LS_CHUNKS_PER_WORKER
#define LS_CHUNKS_PER_WORKER 128
#endif

enum {
    CHUNKS_PER_WORKER = LS_CHUNKS_PER_WORKER,
    MERGE_LEVELS = 64
};

struct recovery {
    struct ls_heap *heap;
    struct worker *workers;
    size_t worker_count;
    struct ls_entries torn; /* versions, in place of homes */
    uint64_t chunks_in_use;
};

struct worker {
    struct recovery *recovery;
    size_t number;
    pthread_t thread;
    bool has_thread;
    bool found_damage;
    struct ls_records by_shard[LS_SHARDS];
};

static size_t count_workers(const struct ls_heap *heap) {
    uint64_t count = heap->header->chunks_used / CHUNKS_PER_WORKER;
    if (count < 2) {
        return 1;
    }
    long most = heap->options.recovery_threads;
    most = most ? most : sysconf(_SC_NPROCESSORS_ONLN);
    most = most > 0 && most < LS_SHARDS ? most : LS_SHARDS;
    return count < (uint64_t)most ? count : (uint64_t)most;
}

/* The caller does the first share, and any for which no thread could be started. */
static void run_phase(struct recovery *recovery, void *(*phase)(void *)) {
    struct worker *end = recovery->workers + recovery->worker_count;
    for (struct worker *worker = recovery->workers + 1; worker < end; worker++) {
        worker->has_thread = pthread_create(&worker->thread, NULL, phase, worker) == 0;
    }
    for (struct worker *worker = recovery->workers; worker < end; worker++) {
        if (worker->has_thread) {
            pthread_join(worker->thread, NULL);
        } else {
            phase(worker);
        }
    }
}

static void *scan_share(void *argument) {
    struct worker *worker = argument;
    struct ls_heap *heap = worker->recovery->heap;
    uint64_t used = heap->header->chunks_used;
    uint64_t end = used * (worker->number + 1) / worker->recovery->worker_count;
    uint64_t number = used * worker->number / worker->recovery->worker_count;
    for (; number < end && !worker->found_damage; number++) {
        worker->found_damage = !ls_scan_chunk(heap, number, worker->by_shard);
    }
    return NULL;
}

static struct ls_record *merge(struct ls_record *one, struct ls_record *other) {
    struct ls_record *head = NULL;
    struct ls_record **link = &head;
    while (one != NULL && other != NULL) {
        if (one->order > other->order) {
            struct ls_record *earlier = other;
            other = one;
            one = earlier;
        }
        *link = one;
        link = &one->next;
        one = one->next;
    }
    *link = one != NULL ? one : other;
    return head;
}

/* A merge sort of the runs that the chunks already are. Level n holds 2^n runs, or none.
 * Returns the number of levels in use. */
static size_t add_runs(struct ls_record **levels, size_t height, const struct ls_records *records) {
    struct ls_record *items = records->items;
    for (size_t index = 0, count = records->count; index < count; index++) {
        struct ls_record *run = &items[index];
        for (; index + 1 < count && items[index].order <= items[index + 1].order; index++) {
            items[index].next = &items[index + 1];
        }
        items[index].next = NULL;
        size_t level = 0;
        for (; level < height && levels[level] != NULL; level++) {
            run = merge(levels[level], run);
            levels[level] = NULL;
        }
        levels[level] = run;
        height += level == height;
    }
    return height;
}

static struct ls_record *sort_shard(const struct recovery *recovery, size_t shard) {
    struct ls_record *levels[MERGE_LEVELS];
    struct ls_record *sorted = NULL;
    size_t height = 0;
    for (size_t number = 0; number < recovery->worker_count; number++) {
        height = add_runs(levels, height, &recovery->workers[number].by_shard[shard]);
    }
    for (size_t level = 0; level < height; level++) {
        sorted = merge(levels[level], sorted);
    }
    return sorted;
}

static void replay_tombstone(struct ls_heap *heap, const struct ls_entry *tombstone,
                             uint64_t version) {
    uint64_t homes[LS_GROUP_SLOTS];
    size_t count = ls_tombstone_pieces(tombstone, heap->base + tombstone->position, homes);
    for (size_t index = 0; index < count; index++) {
        struct ls_entry piece = {.home = homes[index]};
        ls_map_apply_unlocked(heap, LS_TOMBSTONES, &piece, version);
    }
}

static void replay(const struct recovery *recovery, const struct ls_record *record) {
    struct ls_heap *heap = recovery->heap;
    struct ls_entry entry = ls_entry_at(heap->base, record->position);
    enum ls_kind kind = ls_chunk_at(heap, record->position)->kind;
    uint64_t version = ls_record_version(record);
    if (ls_entries_find(&recovery->torn, version) != NULL) {
        ls_discard(heap, entry.position, entry.length);
    } else if (kind == LS_TOMBSTONES) {
        replay_tombstone(heap, &entry, version);
    } else if (ls_is_rest(kind, entry.home)) {
        ls_map_attach_rest(heap, &entry, version);
    } else {
        ls_map_apply_unlocked(heap, kind, &entry, version);
    }
}

static void *replay_share(void *argument) {
    const struct worker *worker = argument;
    const struct recovery *recovery = worker->recovery;
    for (size_t shard = worker->number; shard < LS_SHARDS; shard += recovery->worker_count) {
        struct ls_record *record = sort_shard(recovery, shard);
        for (; record != NULL; record = record->next) {
            replay(recovery, record);
        }
    }
    return NULL;
}

/* A ring that lacks a block has a sealed block that points at a missing one. */
static void find_torn(struct recovery *recovery) {
    struct ls_heap *heap = recovery->heap;
    struct ls_chunk *end = heap->chunks + heap->header->chunks_used;
    for (struct ls_chunk *chunk = heap->chunks; chunk < end; chunk++) {
        if (ls_scan_ends_torn(heap, chunk)) {
            size_t index = ls_entries_seek(&recovery->torn, chunk->last_version);
            ls_entries_insert(&recovery->torn, index, chunk->last_version, 0);
        }
    }
}

/* A torn block must go: once its peer's chunk is cleaned, it would pass for committed. */
static void settle_chunk(struct recovery *recovery, struct ls_chunk *chunk) {
    struct ls_heap *heap = recovery->heap;
    uint64_t start = ls_position_of(heap, chunk);
    persist_flush_line(heap->base + start);
    if (chunk->kind == LS_FREE) {
        chunk->next_free = heap->free_chunks;
        heap->free_chunks = chunk;
        return;
    }
    recovery->chunks_in_use++;
    /* A killed recovery may have left its erasure in the cache. Dropping this flush shows only
     * after a torn commit, that kill, the cleaning of the peer's chunk and a power failure. */
    persist_flush_line(ls_block_at(heap, start + chunk->tail));
    if (chunk->last_block != 0) {
        struct ls_block *last = ls_block_at(heap, start + chunk->last_block);
        if (ls_entries_find(&recovery->torn, chunk->last_version) != NULL) {
            last->seal.word = 0;
            chunk->tail = chunk->last_block;
        }
        persist_flush_line(&last->seal);
    }
}

/* A killed process may have left any header, last seal or erasure in the cache. */
static void settle(struct recovery *recovery) {
    struct ls_heap *heap = recovery->heap;
    uint64_t clock = 0;
    for (uint64_t number = heap->header->chunks_used; number-- > 0;) {
        struct ls_chunk *chunk = &heap->chunks[number];
        settle_chunk(recovery, chunk);
        clock = chunk->stamp > clock ? chunk->stamp : clock;
        clock = chunk->last_version > clock ? chunk->last_version : clock;
    }
    if (heap->header->format != LS_FORMAT) {
        heap->header->format = LS_FORMAT; /* the older logs are valid as they are */
    }
    persist_flush_line(heap->header);
    /* On x86-64 the atomic instructions that follow would do as well, but not on aarch64. */
    persist_fence(); /* what recovery saw and erased, before anything builds on it */
    atomic_init(&heap->clock, clock);
    atomic_init(&heap->chunks_in_use, recovery->chunks_in_use);
}

bool ls_recover(struct ls_heap *heap) {
    size_t count = count_workers(heap);
    struct worker *workers = ls_needed(calloc(count, sizeof *workers));
    struct recovery recovery = {.heap = heap, .workers = workers, .worker_count = count};
    for (size_t number = 0; number < count; number++) {
        workers[number].recovery = &recovery;
        workers[number].number = number;
    }
    run_phase(&recovery, scan_share);
    bool sound = true;
    for (size_t number = 0; number < count; number++) {
        sound = sound && !workers[number].found_damage;
    }
    if (sound) {
        find_torn(&recovery);
        settle(&recovery);
        run_phase(&recovery, replay_share);
        ls_home_rebuild(heap);
    }
    for (size_t index = 0; index < count * LS_SHARDS; index++) {
        free(workers[index / LS_SHARDS].by_shard[index % LS_SHARDS].items);
    }
    free(workers);
    ls_entries_destroy(&recovery.torn);
    heap->statistics.recovery_threads = count;
    heap->is_recovered = true;
    return sound;
}
