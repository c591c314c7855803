#include "victims.h"

#include "capacity.h"

enum {
    LEAST_GAIN_BYTES = 256 /* well above what the preambles of a copy cost */
};

/* The next chunk, or NULL at the end of the lap, which moves the horizon. A piece that dies behind
 * the lap does so after the version at which the lap began. */
static struct ls_chunk *visit(struct ls_heap *heap, struct ls_lap *lap) {
    if (lap->next == 0) {
        lap->first_death = heap->clock + 1;
    }
    if (lap->next == heap->header->chunks_used) {
        struct ls_cleaner *cleaner = &heap->cleaner;
        cleaner->horizon =
            lap->first_death > cleaner->horizon ? lap->first_death : cleaner->horizon;
        lap->next = 0;
        return NULL;
    }
    struct ls_chunk *chunk = &heap->chunks[lap->next++];
    uint64_t death = atomic_load_explicit(&chunk->first_death, memory_order_relaxed);
    if (death != 0 && death < lap->first_death) {
        lap->first_death = death;
    }
    return chunk;
}

/* A tombstone older than every dead piece has nothing left to hide. */
bool ls_is_dead(const struct ls_heap *heap, const struct ls_chunk *chunk) {
    if (chunk->kind == LS_TOMBSTONES) {
        return chunk->last_version < heap->cleaner.horizon;
    }
    return ls_live_bytes(chunk) == 0;
}

/* What a copy is expected to take. Nothing counts the tombstones whose homes are in use again, so
 * they are taken to be half of a chunk that has outlasted a turnover of the whole heap. */
static uint64_t copy_bytes(const struct ls_heap *heap, const struct ls_chunk *chunk) {
    if (chunk->kind != LS_TOMBSTONES) {
        return ls_live_bytes(chunk) + chunk->bytes_before + chunk->bytes_after;
    }
    bool is_old = heap->chunks_taken - chunk->taken_at > heap->chunk_count;
    return is_old ? chunk->written_bytes / 2 : chunk->written_bytes;
}

/* A copy that may take more room than it frees must leave the cleaner's own chunks alone. */
static bool is_affordable(const struct ls_heap *heap, uint64_t bytes) {
    return ls_free_chunks(heap) > (bytes <= LS_PACKED_BYTES ? 0 : ls_cleaner_chunks(heap));
}

/* The room at the open end of a log is not waste, since it will be filled. */
static uint64_t spent_bytes(const struct ls_chunk *chunk) {
    return chunk->log != NULL ? chunk->tail : LS_PACKED_BYTES;
}

static bool suits(const struct ls_heap *heap, const struct ls_sweep *sweep,
                  const struct ls_chunk *chunk) {
    if (chunk->kind != sweep->kind) {
        return false;
    }
    if (ls_is_dead(heap, chunk)) {
        return true;
    }
    return chunk->kind != LS_TOMBSTONES && chunk->stamp <= sweep->start &&
           (uint64_t)ls_live_bytes(chunk) * LS_EVERYTHING <= spent_bytes(chunk) * sweep->percent &&
           is_affordable(heap, copy_bytes(heap, chunk));
}

struct ls_chunk *ls_victim_of_sweep(struct ls_heap *heap, struct ls_sweep *sweep) {
    for (size_t seen = 0; seen < LS_WINDOW_CHUNKS && sweep->kind < LS_KINDS; seen++) {
        struct ls_chunk *chunk = visit(heap, &sweep->lap);
        if (chunk == NULL) {
            sweep->kind++;
        } else if (suits(heap, sweep, chunk)) {
            return chunk;
        }
    }
    return NULL;
}

/* Copying pieces also ends the patches over them, whose room the update logs then give up. */
static int64_t gain_bytes(const struct ls_heap *heap, const struct ls_chunk *chunk) {
    if (chunk->kind == LS_FREE) {
        return 0;
    }
    if (ls_is_dead(heap, chunk)) {
        return chunk->log != NULL ? chunk->tail : INT64_MAX;
    }
    uint64_t cost = copy_bytes(heap, chunk);
    uint64_t patch_bytes = atomic_load_explicit(&chunk->patch_bytes, memory_order_relaxed);
    return is_affordable(heap, cost) ? (int64_t)(spent_bytes(chunk) + patch_bytes - cost) : 0;
}

struct ls_chunk *ls_victim_with_most_gain(struct ls_heap *heap) {
    struct ls_chunk *best = NULL;
    int64_t best_gain = LEAST_GAIN_BYTES;
    for (size_t seen = 0; seen < LS_WINDOW_CHUNKS; seen++) {
        struct ls_chunk *chunk = visit(heap, &heap->cleaner.search);
        if (chunk == NULL) {
            break;
        }
        int64_t gain = gain_bytes(heap, chunk);
        if (gain > best_gain) {
            best = chunk;
            best_gain = gain;
        }
    }
    return best;
}
