#include "thread.h"

#include "needed.h"

static struct ls_thread *enter(struct ls_heap *heap) {
    pthread_mutex_lock(&heap->lock);
    struct ls_thread *thread = heap->threads;
    while (thread != NULL && thread->owned) {
        thread = thread->next;
    }
    if (thread == NULL) {
        thread = ls_needed(calloc(1, sizeof *thread));
        thread->heap = heap;
        thread->next = heap->threads;
        heap->threads = thread;
        ls_readers_add(&heap->readers, &thread->reader);
    }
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
