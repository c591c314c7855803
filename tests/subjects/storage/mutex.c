/* A mutex that lives in the heap. Either each open makes it anew, or it is robust. */
#include "persist.h"
#include "storage.h"
#include <errno.h>
#include <pthread.h>

struct guard {
    pthread_mutex_t mutex;
    _Alignas(PERSIST_LINE_BYTES) bool made;
};

static struct guard *guard;

int storage_open(const char *dir, size_t size) {
    (void)size;
    if (map_heap(dir, 0) != 0) {
        return -1;
    }
    guard = (struct guard *)(heap + SPARE);
    if (!guard->made || !(way("robust") || fault("stale"))) {
        pthread_mutexattr_t attributes;
        pthread_mutexattr_init(&attributes);
        pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
        if (way("robust")) {
            pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
        }
        pthread_mutex_init(&guard->mutex, &attributes);
        persist(&guard->mutex, sizeof guard->mutex); /* before it counts as made */
        guard->made = true;
        persist(&guard->made, sizeof guard->made);
    }
    return 0;
}

void storage_lock(void) {
    int result = pthread_mutex_lock(&guard->mutex);
    if (result == EOWNERDEAD && !fault("inconsistent")) {
        pthread_mutex_consistent(&guard->mutex);
    } else if (result == ENOTRECOVERABLE) {
        abort();
    }
}

void storage_unlock(void) {
    pthread_mutex_unlock(&guard->mutex);
}
