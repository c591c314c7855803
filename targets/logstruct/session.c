/* Opens and closes a heap, and cleans up after a thread that exits while it is open. */
#include <errno.h>

#include "background.h"
#include "capacity.h"
#include "file.h"
#include "gate.h"
#include "home.h"
#include "index.h"
#include "isolation.h"
#include "needed.h"
#include "recovery.h"
#include "thread.h"
#include "transaction.h"

enum {
    DEFAULT_CLEAN_PERIOD = 4096,
    DEFAULT_CLEAN_PERCENT = 20
};

static void leave(void *argument) {
    struct ls_thread *thread = argument;
    ls_transaction_abort(thread);
    ls_thread_release(thread);
}

static void destroy(struct ls_heap *heap) {
    ls_background_stop(heap);
    while (heap->threads != NULL) {
        struct ls_thread *thread = heap->threads;
        heap->threads = thread->next;
        ls_isolation_end(thread);
        for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
            ls_entries_destroy(&thread->pending[kind]);
        }
        free(thread->reads.items);
        free(thread);
    }
    ls_index_destroy(heap);
    ls_home_destroy(heap);
    pthread_mutex_destroy(&heap->lock);
    pthread_mutex_destroy(&heap->cleaner.turn);
    pthread_rwlock_destroy(&heap->gate);
    ls_file_close(heap->header);
    free(heap->stripes);
    free(heap->chunks);
    free(heap);
}

static struct ls_options with_defaults(const struct ls_options *given) {
    struct ls_options options = given != NULL ? *given : (struct ls_options){0};
    options.clean_period = options.clean_period ? options.clean_period : DEFAULT_CLEAN_PERIOD;
    options.clean_percent = options.clean_percent ? options.clean_percent : DEFAULT_CLEAN_PERCENT;
    return options;
}

struct ls_heap *ls_open(const char *path, size_t size, const struct ls_options *options) {
    struct ls_header *header = ls_file_open(path, size);
    if (header == NULL) {
        return NULL;
    }
    struct ls_heap *heap = ls_needed(calloc(1, sizeof *heap));
    heap->header = header;
    heap->base = (char *)header;
    heap->bytes = header->heap_bytes;
    heap->options = with_defaults(options);
    heap->chunk_count = ls_chunk_number(header->heap_bytes);
    heap->chunks = ls_needed(calloc(heap->chunk_count, sizeof *heap->chunks));
    pthread_mutex_init(&heap->lock, NULL);
    pthread_mutex_init(&heap->cleaner.turn, NULL);
    ls_gate_init(&heap->gate);
    ls_readers_add(&heap->readers, &heap->cleaner.reader);
    ls_index_init(heap);
    ls_background_init(heap);
    int error = ls_recover(heap) ? pthread_key_create(&heap->thread_key, leave) : EBADMSG;
    if (error != 0) {
        destroy(heap);
        errno = error;
        return NULL;
    }
    ls_thread_reopen_logs(heap);
    return heap;
}

void ls_close(struct ls_heap *heap) {
    pthread_key_delete(heap->thread_key);
    destroy(heap);
}

struct ls_statistics ls_statistics(struct ls_heap *heap) {
    const struct ls_cache *cache = &ls_this_thread(heap)->cache;
    pthread_mutex_lock(&heap->lock);
    struct ls_statistics statistics = heap->statistics;
    statistics.capacity_bytes = ls_capacity(heap);
    statistics.used_bytes = heap->chunks_in_use * LS_CHUNK_BYTES;
    pthread_mutex_unlock(&heap->lock);
    statistics.cache_hits = cache->hits;
    statistics.cache_misses = cache->misses;
    return statistics;
}
