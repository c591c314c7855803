#include "chunk.h"

struct ls_chunk *ls_chunks_take(struct ls_heap *heap, uint64_t count, uint64_t spare) {
    struct ls_chunk *taken = NULL;
    pthread_mutex_lock(&heap->lock);
    if (heap->chunks_in_use + count + spare <= heap->chunk_count) {
        uint64_t used = heap->header->chunks_used;
        heap->chunks_in_use += count;
        for (; count > 0; count--) {
            struct ls_chunk *chunk = heap->free_chunks;
            if (chunk != NULL) {
                heap->free_chunks = chunk->next_free;
            } else {
                chunk = &heap->chunks[used++];
            }
            chunk->next_free = taken;
            taken = chunk;
        }
        if (used != heap->header->chunks_used) {
            heap->header->chunks_used = used; /* this thread's next fence covers the new chunks */
            persist_flush_line(&heap->header->chunks_used);
        }
    }
    pthread_mutex_unlock(&heap->lock);
    return taken;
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

void ls_chunk_release(struct ls_heap *heap, struct ls_chunk *chunk) {
    ls_chunk_close(chunk);
    *chunk = (struct ls_chunk){.stamp = ++heap->clock, .next_free = heap->free_chunks};
    ls_chunk_publish(heap, chunk);
    persist_fence(); /* the release, before the chunk is reused or its tombstones are dropped */
    heap->free_chunks = chunk;
    heap->chunks_in_use--;
}
