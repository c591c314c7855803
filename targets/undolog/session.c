#include "session.h"

#include <errno.h>
#include <pthread.h>

#include "file.h"

enum {
    SLOTS_PER_WORD = 64
};

struct undolog_header *undolog_heap;

static void (*settle)(const struct undolog_slot *slot);
static pthread_mutex_t heap_lock = PTHREAD_MUTEX_INITIALIZER;
static uint64_t owned_slots[UNDOLOG_SLOTS_MAX / SLOTS_PER_WORD];

/* Holds each thread's log. Every session has a new key, so no thread keeps a slot across two. */
static pthread_key_t log_key;

void undolog_lock(void) {
    pthread_mutex_lock(&heap_lock);
}

void undolog_unlock(void) {
    pthread_mutex_unlock(&heap_lock);
}

static bool is_owned(size_t index) {
    return owned_slots[index / SLOTS_PER_WORD] >> (index % SLOTS_PER_WORD) & 1;
}

static void set_owned(size_t index, bool owned) {
    uint64_t bit = UINT64_C(1) << (index % SLOTS_PER_WORD);
    uint64_t *word = &owned_slots[index / SLOTS_PER_WORD];
    *word = owned ? *word | bit : *word & ~bit;
}

struct undolog_slot undolog_slot_at(struct undolog_header *heap, size_t index) {
    return (struct undolog_slot){heap, undolog_logs(heap) + index, undolog_pools(heap) + index};
}

static void vacate(size_t index) {
    struct undolog_slot slot = undolog_slot_at(undolog_heap, index);
    if (settle != NULL) {
        settle(&slot);
    }
    undolog_lock();
    undolog_pool_drain(&slot);
    set_owned(index, false);
    undolog_unlock();
}

static void on_thread_exit(void *value) {
    struct undolog_log *log = value;
    vacate((size_t)(log - undolog_logs(undolog_heap)));
}

/* Give the calling thread the first vacant slot. Returns 0 or an error number. */
static int claim(struct undolog_header *heap) {
    size_t index = 0;
    while (index < heap->slots_used && is_owned(index)) {
        index++;
    }
    if (index == heap->slot_count) {
        return EAGAIN;
    }
    if (index == heap->slots_used) {
        heap->slots_used = index + 1;
        persist_flush_line(&heap->slots_used);
        /* The tests pass without this fence, since the thread's next one comes in time. But a
         * thread whose only call is refused has no next one, and the slot's next owner flushes
         * nothing. */
        persist_fence(); /* recovery's bound, before the new log can run */
    }
    int error = pthread_setspecific(log_key, undolog_logs(heap) + index);
    set_owned(index, error == 0);
    return error;
}

bool undolog_own_slot(struct undolog_slot *slot) {
    struct undolog_header *heap = undolog_heap;
    if (heap == NULL) {
        errno = EINVAL;
        return false;
    }
    struct undolog_log *log = pthread_getspecific(log_key);
    if (log == NULL) {
        undolog_lock();
        int error = claim(heap);
        undolog_unlock();
        if (error != 0) {
            errno = error;
            return false;
        }
        log = pthread_getspecific(log_key);
    }
    *slot = undolog_slot_at(heap, (size_t)(log - undolog_logs(heap)));
    return true;
}

void undolog_reclaim(const struct undolog_slot *own) {
    undolog_pool_drain(own);
    for (size_t index = 0; index < own->heap->slots_used; index++) {
        if (!is_owned(index)) {
            struct undolog_slot vacant = undolog_slot_at(own->heap, index);
            undolog_pool_drain(&vacant);
        }
    }
}

int undolog_session_start(const char *path, size_t size, struct undolog_variant variant) {
    int error = undolog_heap != NULL ? EBUSY : pthread_key_create(&log_key, on_thread_exit);
    if (error != 0) {
        errno = error;
        return -1;
    }
    settle = variant.settle;
    undolog_heap = undolog_file_open(path, size, variant.journal_bytes);
    if (undolog_heap == NULL) {
        pthread_key_delete(log_key);
        return -1;
    }
    return 0;
}

void undolog_session_end(void) {
    if (undolog_heap == NULL) {
        return;
    }
    for (size_t index = 0; index < undolog_heap->slots_used; index++) {
        vacate(index);
    }
    undolog_session_abandon();
}

void undolog_session_abandon(void) {
    pthread_key_delete(log_key);
    undolog_file_close(undolog_heap);
    undolog_heap = NULL;
}
