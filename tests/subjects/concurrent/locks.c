/* A volatile cursor, which only a lock keeps two threads from sharing. LOCK names the kind. */
#define _GNU_SOURCE
#include "toy.h"

#include <linux/futex.h>
#include <semaphore.h>
#include <sys/syscall.h>
#include <threads.h>
#include <unistd.h>

enum kind {
    NONE,
    MUTEX,
    READ_LOCK, /* which excludes nobody */
    WRITE_LOCK,
    CONDITION,
    SEMAPHORE,
    SPIN_LOCK,
    ATOMIC_SPIN,
    VOLATILE_SPIN,
    PAUSE_SPIN,
    FUTEX,
    C11_CONDITION
};

static const struct timespec NEVER = {.tv_sec = INT32_MAX * 2L};
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t rwlock = PTHREAD_RWLOCK_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static pthread_spinlock_t spin_lock;
static sem_t semaphore;
static mtx_t c11_mutex;
static cnd_t c11_condition;
static int taken;
static int tickets;
static volatile int serving;
static size_t cursor;

int toy_recover(void) {
    mtx_init(&c11_mutex, mtx_plain);
    cnd_init(&c11_condition);
    pthread_spin_init(&spin_lock, PTHREAD_PROCESS_PRIVATE);
    return sem_init(&semaphore, 0, 1);
}

static void await_ticket(void) {
    int ticket = __atomic_fetch_add(&tickets, 1, __ATOMIC_ACQUIRE);
    while (serving != ticket) {
#ifdef __x86_64__
        if (LOCK == PAUSE_SPIN) {
            __builtin_ia32_pause();
        }
#endif
    }
}

static void enter(void) {
    switch (LOCK) {
    case MUTEX:
        pthread_mutex_lock(&mutex);
        break;
    case READ_LOCK:
        pthread_rwlock_rdlock(&rwlock);
        break;
    case WRITE_LOCK:
        pthread_rwlock_clockwrlock(&rwlock, CLOCK_REALTIME, &NEVER);
        break;
    case CONDITION:
        pthread_mutex_lock(&mutex);
        while (taken) {
            pthread_cond_wait(&condition, &mutex);
        }
        taken = 1;
        pthread_mutex_unlock(&mutex);
        break;
    case SEMAPHORE:
        sem_clockwait(&semaphore, CLOCK_REALTIME, &NEVER);
        break;
    case SPIN_LOCK:
        pthread_spin_lock(&spin_lock);
        break;
    case ATOMIC_SPIN:
    case FUTEX:
        while (__atomic_exchange_n(&taken, 1, __ATOMIC_ACQUIRE)) {
            if (LOCK == FUTEX) {
                syscall(SYS_futex, &taken, FUTEX_WAIT_PRIVATE, 1, NULL);
            }
        }
        break;
    case VOLATILE_SPIN:
    case PAUSE_SPIN:
        await_ticket();
        break;
    case C11_CONDITION:
        mtx_lock(&c11_mutex);
        while (taken) {
            cnd_wait(&c11_condition, &c11_mutex);
        }
        taken = 1;
        mtx_unlock(&c11_mutex);
        break;
    }
}

static void leave(void) {
    switch (LOCK) {
    case MUTEX:
        pthread_mutex_unlock(&mutex);
        break;
    case READ_LOCK:
    case WRITE_LOCK:
        pthread_rwlock_unlock(&rwlock);
        break;
    case CONDITION:
        pthread_mutex_lock(&mutex);
        taken = 0;
        pthread_cond_signal(&condition);
        pthread_mutex_unlock(&mutex);
        break;
    case SEMAPHORE:
        sem_post(&semaphore);
        break;
    case SPIN_LOCK:
        pthread_spin_unlock(&spin_lock);
        break;
    case ATOMIC_SPIN:
    case FUTEX:
        __atomic_store_n(&taken, 0, __ATOMIC_RELEASE);
        if (LOCK == FUTEX) {
            syscall(SYS_futex, &taken, FUTEX_WAKE_PRIVATE, 1);
        }
        break;
    case VOLATILE_SPIN:
    case PAUSE_SPIN:
        __atomic_store_n(&serving, serving + 1, __ATOMIC_RELEASE);
        break;
    case C11_CONDITION:
        mtx_lock(&c11_mutex);
        taken = 0;
        cnd_signal(&c11_condition);
        mtx_unlock(&c11_mutex);
        break;
    }
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    ct_ref ref = 0;
    enter();
    for (size_t step = 0; !ref && step < SLOTS; step++) {
        size_t slot = (cursor + step) % SLOTS;
        if (!size_of(slot)) {
            cursor = slot;
            set_state(slot, size, refs);
            ref = ref_of(slot);
        }
    }
    leave();
    return ref;
}
