/* Peterson's lock, for two threads. It excludes only if ORDER is __ATOMIC_SEQ_CST, since a later
 * load may overtake any other store. With IN_HEAP, its variables are in the heap. */
#include "toy.h"

struct lock {
    int wants[2];
    int turn;
};

static struct lock *lock = &(struct lock){0};
static __thread int me;

void ct_thread_start(void) {
    me = 1;
}

int toy_recover(void) {
#ifdef IN_HEAP
    lock = memset(heap->log, 0, sizeof *lock);
#endif
    return 0;
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    size_t slot = 0;
    __atomic_store_n(&lock->wants[me], 1, ORDER); /* WANTS */
    __atomic_store_n(&lock->turn, !me, ORDER);    /* TURN */
    while (__atomic_load_n(&lock->wants[!me], __ATOMIC_SEQ_CST) &&
           __atomic_load_n(&lock->turn, __ATOMIC_SEQ_CST) != me) {
    }
    while (slot < SLOTS && size_of(slot)) {
        slot++;
    }
    if (slot < SLOTS) {
        set_state(slot, size, refs);
    }
    __atomic_store_n(&lock->wants[me], 0, __ATOMIC_RELEASE);
    return slot < SLOTS ? ref_of(slot) : 0;
}
