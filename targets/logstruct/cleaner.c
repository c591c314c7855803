#include "cleaner.h"

#include "block.h"
#include "capacity.h"
#include "chunk.h"
#include "log.h"
#include "map.h"

static struct ls_chunk *chunks_end(const struct ls_heap *heap) {
    return heap->chunks + heap->header->chunks_used;
}

static bool holds_data(const struct ls_chunk *chunk) {
    return chunk->kind == LS_ALLOCATIONS || chunk->kind == LS_UPDATES;
}

static void drop(struct ls_heap *heap, struct ls_chunk *chunk) {
    ls_chunk_release(heap, chunk);
    heap->statistics.chunks_dropped++;
}

/* Fast cleaning. A tombstone older than every dead piece has nothing left to hide. */
static void drop_dead_chunks(struct ls_heap *heap) {
    struct ls_chunk *end = chunks_end(heap);
    uint64_t first_death = UINT64_MAX;
    for (struct ls_chunk *chunk = heap->chunks; chunk < end; chunk++) {
        if (holds_data(chunk) && ls_live_bytes(chunk) == 0) {
            drop(heap, chunk);
        }
        uint64_t death = chunk->first_death;
        if (death != 0 && death < first_death) {
            first_death = death;
        }
    }
    for (struct ls_chunk *chunk = heap->chunks; chunk < end; chunk++) {
        if (chunk->kind == LS_TOMBSTONES && chunk->last_version < first_death) {
            drop(heap, chunk);
        }
    }
}

/* A copy has the present contents of its range, so it takes in the patches that lie over it. */
static void gather_live(struct ls_heap *heap, enum ls_kind kind, uint64_t block_position,
                        struct ls_entries *copies) {
    uint64_t position = block_position + sizeof(struct ls_block);
    for (size_t left = ls_block_at(heap, block_position)->seal.entry_count; left > 0; left--) {
        struct ls_entry entry = ls_entry_at(heap->base, position);
        if (ls_map_is_live(heap, kind, &entry)) {
            char *data = ls_entries_insert(copies, copies->count, entry.home, entry.length);
            ls_map_read(heap, NULL, entry.home, data, entry.length);
        }
        position = entry.position + entry.length;
    }
}

/* Copying cleaning: the live entries become one transaction of the cleaner's. */
static void copy(struct ls_heap *heap, struct ls_chunk *victim) {
    struct ls_entries lists[LS_KINDS] = {0};
    struct ls_entries *copies = &lists[victim->kind];
    uint64_t position = ls_position_of(heap, victim) + LS_FIRST_BLOCK;
    uint64_t end = ls_position_of(heap, victim) + victim->tail;
    ls_chunk_close(victim);
    for (; position < end; position += ls_block_at(heap, position)->seal.bytes) {
        gather_live(heap, victim->kind, position, copies);
    }
    if (ls_log_commit(heap, &heap->cleaner_logs, lists, 0)) {
        ls_chunk_release(heap, victim);
        heap->statistics.chunks_copied++;
    }
    ls_entries_destroy(copies);
}

/* The room at the open end of a log is not waste, since it will be filled. */
static bool is_sparse(const struct ls_chunk *chunk, unsigned percent) {
    uint64_t bytes = chunk->log != NULL ? chunk->tail : LS_CHUNK_BYTES;
    return (uint64_t)ls_live_bytes(chunk) * LS_EVERYTHING <= bytes * percent;
}

/* Leaves alone the chunks that this pass has filled itself. */
static void copy_sparse_chunks(struct ls_heap *heap, enum ls_kind kind, unsigned percent) {
    struct ls_chunk *end = chunks_end(heap);
    uint64_t start = heap->clock;
    for (struct ls_chunk *chunk = heap->chunks; chunk < end; chunk++) {
        if (chunk->kind == kind && chunk->stamp <= start && ls_live_bytes(chunk) != 0 &&
            is_sparse(chunk, percent)) {
            copy(heap, chunk);
        }
    }
}

/* Pieces go first, since copying them may leave nothing live in the update logs. */
void ls_cleaner_run(struct ls_heap *heap, unsigned percent) {
    struct ls_chunk *own = heap->cleaner_logs.open[LS_ALLOCATIONS];
    if (own != NULL && is_sparse(own, percent)) {
        ls_chunk_close(own); /* or what is copied to it would be copied again */
    }
    drop_dead_chunks(heap);
    copy_sparse_chunks(heap, LS_ALLOCATIONS, percent);
    copy_sparse_chunks(heap, LS_UPDATES, percent);
    drop_dead_chunks(heap);
}

void ls_cleaner_make_room(struct ls_heap *heap, const struct ls_logs *logs,
                          const struct ls_entries *lists) {
    static const unsigned percents[] = {0, 20, 50, 80, LS_EVERYTHING};
    for (size_t level = 0; level < sizeof percents / sizeof *percents; level++) {
        uint64_t needed = ls_log_chunks_needed(logs, lists) + LS_CLEANER_CHUNKS;
        if (heap->chunks_in_use + needed <= heap->chunk_count) {
            return;
        }
        ls_cleaner_run(heap, percents[level]);
    }
}
