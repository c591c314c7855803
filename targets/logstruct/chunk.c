#include "chunk.h"

static struct ls_chunk *take_locked(struct ls_heap *heap, uint64_t count) {
    struct ls_chunk *taken = NULL;
    uint64_t used = heap->header->chunks_used;
    heap->chunks_in_use += count;
    for (; count > 0; count--) {
        struct ls_chunk *chunk = heap->free_chunks;
        if (chunk != NULL) {
            heap->free_chunks = chunk->next_free;
        } else {
            chunk = &heap->chunks[used++];
        }
        chunk->taken_at = heap->chunks_taken++;
        chunk->next_free = taken;
        taken = chunk;
    }
    if (used != heap->header->chunks_used) {
        heap->header->chunks_used = used; /* this thread's next fence covers the new chunks */
        persist_flush_line(&heap->header->chunks_used);
    }
    return taken;
}

bool ls_chunks_take(struct ls_heap *heap, uint64_t count, uint64_t spare, struct ls_chunk **taken) {
    *taken = NULL;
    if (count == 0) {
        return true;
    }
    pthread_mutex_lock(&heap->lock);
    if (ls_free_chunks(heap) >= count + spare) {
        *taken = take_locked(heap, count);
    }
    pthread_mutex_unlock(&heap->lock);
    return *taken != NULL;
}

void ls_chunk_publish(struct ls_heap *heap, const struct ls_chunk *chunk) {
    struct ls_chunk_header *header = ls_chunk_header(heap, (uint64_t)(chunk - heap->chunks));
    header->state = chunk->stamp << LS_KIND_BITS | chunk->kind;
    persist_flush_line(header);
}

void ls_chunk_close(struct ls_chunk *chunk) {
    if (chunk->log != NULL) {
        *chunk->log = NULL;
        chunk->log = NULL;
    }
}

void ls_chunk_reopen(struct ls_heap *heap, struct ls_logs *logs, enum ls_kind kind) {
    struct ls_chunk *end = heap->chunks + heap->header->chunks_used;
    struct ls_chunk *best = logs->open[kind];
    if (best != NULL) {
        ls_chunk_close(best);
    }
    for (struct ls_chunk *chunk = heap->chunks; chunk < end; chunk++) {
        if (chunk->kind == kind && (best == NULL || chunk->tail < best->tail)) {
            best = chunk;
        }
    }
    if (best != NULL) {
        ls_chunk_close(best);
        best->log = &logs->open[kind];
        logs->open[kind] = best;
    }
}

void ls_chunk_release(struct ls_heap *heap, struct ls_chunk *chunk, bool was_copied) {
    ls_readers_wait(&heap->readers);
    *chunk = (struct ls_chunk){.stamp = ++heap->clock};
    ls_chunk_publish(heap, chunk);
    persist_fence(); /* the release, before the chunk is reused or its tombstones are dropped */
    pthread_mutex_lock(&heap->lock);
    chunk->next_free = heap->free_chunks;
    heap->free_chunks = chunk;
    atomic_store_explicit(&heap->chunks_in_use, heap->chunks_in_use - 1, memory_order_relaxed);
    heap->statistics.chunks_copied += was_copied;
    heap->statistics.chunks_dropped += !was_copied;
    pthread_mutex_unlock(&heap->lock);
}
