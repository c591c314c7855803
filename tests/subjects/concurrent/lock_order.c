/* Each thread takes two locks before it allocates: the first thread in one order, the others in the
 * opposite one. With BACKS_OFF a wait for the second is timed, and the thread starts again. */
#define _GNU_SOURCE
#include "toy.h"

#include <time.h>
#include <unistd.h>

static pthread_rwlock_t locks[2] = {PTHREAD_RWLOCK_INITIALIZER, PTHREAD_RWLOCK_INITIALIZER};

static int take_second(pthread_rwlock_t *lock) {
#ifdef BACKS_OFF
    return pthread_rwlock_timedwrlock(lock, &(struct timespec){0});
#else
    return pthread_rwlock_wrlock(lock);
#endif
}

void toy_before_alloc(void) {
    bool first = gettid() == getpid();
    pthread_rwlock_wrlock(&locks[first]);
    while (take_second(&locks[!first]) != 0) {
        pthread_rwlock_unlock(&locks[first]);
        usleep(1);
        pthread_rwlock_wrlock(&locks[first]);
    }
    pthread_rwlock_unlock(&locks[!first]);
    pthread_rwlock_unlock(&locks[first]);
}
