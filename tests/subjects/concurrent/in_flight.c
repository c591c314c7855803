/* Counts, in the heap, the threads that have claimed a slot and not yet returned it. Recovery
 * refuses a count of REFUSED. With TAKES_SPARE an allocation holds a second slot for a while. */
#include "toy.h"

#ifndef REFUSED
#define REFUSED SLOTS
#endif

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static ct_ref take(size_t size, unsigned refs) {
    ct_ref ref = 0;
    pthread_mutex_lock(&mutex);
    for (size_t slot = 0; !ref && slot < SLOTS; slot++) {
        if (!size_of(slot)) {
            set_state(slot, size, refs);
            ref = ref_of(slot);
        }
    }
    pthread_mutex_unlock(&mutex);
    return ref;
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    ct_ref ref = take(size, refs);
    __atomic_add_fetch(&heap->snapshot, 1, __ATOMIC_RELAXED);
#ifdef TAKES_SPARE
    ct_ref spare = take(size, refs);
    if (spare) {
        ct_free(spare);
    }
#endif
    for (int round = 0; round < 8; round++) {
        persist(&heap->snapshot, sizeof heap->snapshot); /* many places to be preempted */
    }
    __atomic_sub_fetch(&heap->snapshot, 1, __ATOMIC_RELAXED);
    return ref;
}

int toy_recover(void) {
    int inside = heap->snapshot;
    heap->snapshot = 0;
    return inside >= REFUSED ? inside : 0;
}
