/* A session holds a robust mutex in the heap. Only the kernel, at a real death, marks its word. */
#include "toy.h"

#include <linux/futex.h>

int toy_recover(void) {
    pthread_mutexattr_t attributes;
    if (BUG == MISREADS_DEAD_OWNER && heap->mutex.__data.__lock & FUTEX_OWNER_DIED) {
        return -9;
    }
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&heap->mutex, &attributes);
    return pthread_mutex_lock(&heap->mutex);
}

void toy_close(void) {
    pthread_mutex_unlock(&heap->mutex);
}
