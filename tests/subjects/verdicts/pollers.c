/* A thread of the allocator's own keeps taking the lock that allocations need. */
#include "slots.h"

#include <pthread.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static int flag;
static pthread_t poller;
static volatile int stopping;
static bool spins;
static bool sleeps;

static void lock(void) {
    while (spins ? __atomic_exchange_n(&flag, 1, __ATOMIC_ACQUIRE) : pthread_mutex_lock(&mutex)) {
    }
}

static void unlock(void) {
    if (spins) {
        __atomic_store_n(&flag, 0, __ATOMIC_RELEASE);
    } else {
        pthread_mutex_unlock(&mutex);
    }
}

static void *poll_for_work(void *unused) {
    while (!stopping) {
        lock();
        if (sleeps) {
            usleep(1);
        }
        unlock();
    }
    return unused;
}

int after_open(void) {
    spins = way_is("spin");
    sleeps = way_is("sleep");
    return pthread_create(&poller, NULL, poll_for_work, NULL);
}

void take_slot(int slot) {
    lock();
    put_word(&heap->used[slot], 1);
    unlock();
}

void before_close(void) {
    stopping = 1;
    pthread_join(poller, NULL);
}
