#include "thread.h"

#include "capacity.h"
#include "chunk.h"
#include "needed.h"

static struct ls_thread *add_thread(struct ls_heap *heap) {
    struct ls_thread *thread = ls_needed(calloc(1, sizeof *thread));
    thread->heap = heap;
    thread->next = heap->threads;
    heap->threads = thread;
    ls_readers_add(&heap->readers, &thread->reader);
    return thread;
}

/* If a crash left the cleaner short of chunks, it needs that room itself. */
void ls_thread_reopen_logs(struct ls_heap *heap) {
    if (ls_free_chunks(heap) >= ls_cleaner_chunks(heap)) {
        struct ls_logs *logs = &add_thread(heap)->logs;
        for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
            ls_chunk_reopen(heap, logs, kind);
        }
    }
}

static struct ls_thread *enter(struct ls_heap *heap) {
    pthread_mutex_lock(&heap->lock);
    struct ls_thread *thread = heap->threads;
    while (thread != NULL && thread->owned) {
        thread = thread->next;
    }
    thread = thread != NULL ? thread : add_thread(heap);
    thread->owned = true;
    pthread_mutex_unlock(&heap->lock);
    return ls_needed(pthread_setspecific(heap->thread_key, thread) == 0 ? thread : NULL);
}

struct ls_thread *ls_this_thread(struct ls_heap *heap) {
    struct ls_thread *thread = pthread_getspecific(heap->thread_key);
    return thread != NULL ? thread : enter(heap);
}

void ls_thread_release(struct ls_thread *thread) {
    pthread_mutex_lock(&thread->heap->lock);
    thread->owned = false;
    pthread_mutex_unlock(&thread->heap->lock);
}
