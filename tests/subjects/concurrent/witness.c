/* Aborts when a workload does what FORBIDDEN names, to show that workloads do. */
#define _GNU_SOURCE
#include "toy.h"

#include <stdlib.h>

enum deed {
    FREE_BY_STRANGER, /* a thread that never allocated */
    ALLOC_AFTER_THREAD_END
};

static __thread bool has_allocated;
static pthread_key_t key;
static bool thread_has_ended;

static void note_end(void *unused) {
    thread_has_ended = true;
}

int toy_recover(void) {
    has_allocated = true; /* the checks free on this thread */
    return pthread_key_create(&key, note_end);
}

void toy_before_alloc(void) {
    if (FORBIDDEN == ALLOC_AFTER_THREAD_END && thread_has_ended && !has_allocated) {
        abort();
    }
    has_allocated = true;
    pthread_setspecific(key, &key);
}

void toy_write(void *to, const void *from, size_t size) {
    bool frees = to != &heap->now.root && *(const uint64_t *)from == 0;
    if (FORBIDDEN == FREE_BY_STRANGER && frees && !has_allocated) {
        abort();
    }
    memcpy(to, from, size);
    persist(to, size);
}
