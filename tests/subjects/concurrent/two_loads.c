/* Reads two words that only ever change together, but without the lock. */
#include "toy.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static volatile uint64_t first, second;

void toy_before_alloc(void) {
#ifdef LOCKS
    pthread_mutex_lock(&mutex);
#endif
    uint64_t earlier = first;
    uint64_t later = second;
#ifndef LOCKS
    pthread_mutex_lock(&mutex);
#endif
    first++;
    second++;
    pthread_mutex_unlock(&mutex);
    if (later > earlier) { /* it cannot be, unless a thread is stopped between the loads */
        __builtin_trap();
    }
}
