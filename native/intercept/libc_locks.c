#include "intercept/libc_locks.h"

#include "base/escape.h"
#include "base/reply.h"
#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "emulate/unguarded_accesses.h"
#include "intercept/interceptors.h"
#include "model/trace.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/mapping_table.h"
#include "sandbox/resettable.h"
#include <errno.h>
#include <linux/futex.h>
#include <semaphore.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    GLIBC_ROBUST = 16,
    GLIBC_TYPE_MASK = 3
};

/* Report that libc is about to work on a lock. */
static void touch(const volatile void *lock, size_t size) {
    scheduler_point();
    access_update((void *)lock, size, STORE_ATOMIC);
}

/* When a process dies, the kernel marks the robust mutexes that it held. A simulated kill does
 * that here, when somebody first asks for one. */
static bool orphan_if_owner_died(pthread_mutex_t *mutex) {
    int *word = &mutex->__data.__lock;
    pid_t owner = *word & FUTEX_TID_MASK;
    if (!(mutex->__data.__kind & GLIBC_ROBUST) || !trace_is_after_kill() || !owner ||
        scheduler_is_off() || scheduler_knows_thread(owner)) {
        return false;
    }
    *word = (*word & FUTEX_WAITERS) | FUTEX_OWNER_DIED;
    return true;
}

/* A thread keeps a list of the robust mutexes that it holds, which no reset puts back. */
static void note_robust_mutex(void) {
    if (mode == MODE_CHECK && !reset_is_forbidden()) {
        reply_name_cause(CAVEAT_FORKED, "locking a robust mutex");
    }
    forbid_reset();
}

int on_mutex_trylock(pthread_mutex_t *mutex) {
    touch(mutex, sizeof *mutex);
    if (mutex->__data.__kind & GLIBC_ROBUST) {
        note_robust_mutex();
    }
    /* These know their owner by its thread's id, which must then be no later session's. */
    forbid_reset_if(mode == MODE_RECORD && (mutex->__data.__kind & GLIBC_TYPE_MASK) &&
                    mapping_at(mutex));
    int result = pthread_mutex_trylock(mutex);
    result = result == EBUSY && orphan_if_owner_died(mutex) ? pthread_mutex_trylock(mutex) : result;
    unguarded_note_mutex(result ? 0 : 1);
    return result;
}

int on_mutex_timedlock(pthread_mutex_t *mutex, const struct timespec *until) {
    if (scheduler_is_off()) {
        return until ? pthread_mutex_timedlock(mutex, until) : pthread_mutex_lock(mutex);
    }
    int result;
    while ((result = on_mutex_trylock(mutex)) == EBUSY) {
        bool checked = (mutex->__data.__kind & GLIBC_TYPE_MASK) == PTHREAD_MUTEX_ERRORCHECK;
        if (checked && mutex->__data.__owner == gettid()) {
            return EDEADLK;
        }
        if (!scheduler_block(mutex, until)) {
            return ETIMEDOUT;
        }
    }
    return result;
}

static int on_mutex_lock(pthread_mutex_t *mutex) {
    return on_mutex_timedlock(mutex, NULL);
}

static int on_mutex_clocklock(pthread_mutex_t *mutex, clockid_t clock,
                              const struct timespec *until) {
    return scheduler_is_off() ? pthread_mutex_clocklock(mutex, clock, until)
                              : on_mutex_timedlock(mutex, until);
}

static int released(int result, const volatile void *lock) {
    scheduler_unlock((const void *)lock);
    return result;
}

int on_mutex_unlock(pthread_mutex_t *mutex) {
    touch(mutex, sizeof *mutex);
    unguarded_note_mutex(-1);
    return released(pthread_mutex_unlock(mutex), mutex);
}

static int on_mutex_init(pthread_mutex_t *mutex, const pthread_mutexattr_t *attributes) {
    if (hook_wants_store(mutex)) {
        access_write(mutex, sizeof *mutex, STORE_ATOMIC);
    }
    if (attributes) {
        return pthread_mutex_init(mutex, attributes);
    }
    *mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER; /* libpmemobj's open makes 65,535 */
    return 0;
}

static int on_mutex_consistent(pthread_mutex_t *mutex) {
    touch(mutex, sizeof *mutex);
    return pthread_mutex_consistent(mutex);
}

static int on_mutex_destroy(pthread_mutex_t *mutex) {
    touch(mutex, sizeof *mutex);
    return pthread_mutex_destroy(mutex);
}

static int on_rwlock_init(pthread_rwlock_t *lock, const pthread_rwlockattr_t *attributes) {
    access_write(lock, sizeof *lock, STORE_ATOMIC);
    return pthread_rwlock_init(lock, attributes);
}

static int on_rwlock_tryrdlock(pthread_rwlock_t *lock) {
    touch(lock, sizeof *lock);
    return pthread_rwlock_tryrdlock(lock);
}

static int on_rwlock_trywrlock(pthread_rwlock_t *lock) {
    touch(lock, sizeof *lock);
    return pthread_rwlock_trywrlock(lock);
}

/* Returns false if a timed wait expired. */
static bool await_release_until(const volatile void *lock, clockid_t clock,
                                const struct timespec *until) {
    struct timespec now;
    if (!scheduler_is_off()) {
        return scheduler_block((const void *)lock, until);
    }
    scheduler_yield();
    clock_gettime(clock, &now);
    return !until || now.tv_sec < until->tv_sec ||
           (now.tv_sec == until->tv_sec && now.tv_nsec < until->tv_nsec);
}

static void await_release(const volatile void *lock) {
    await_release_until(lock, CLOCK_MONOTONIC, NULL);
}

static int on_rwlock_clockrdlock(pthread_rwlock_t *lock, clockid_t clock,
                                 const struct timespec *until) {
    int result;
    while ((result = on_rwlock_tryrdlock(lock)) == EBUSY) {
        if (!await_release_until(lock, clock, until)) {
            return ETIMEDOUT;
        }
    }
    return result;
}

static int on_rwlock_timedrdlock(pthread_rwlock_t *lock, const struct timespec *until) {
    return on_rwlock_clockrdlock(lock, CLOCK_REALTIME, until);
}

static int on_rwlock_rdlock(pthread_rwlock_t *lock) {
    return on_rwlock_timedrdlock(lock, NULL);
}

static int on_rwlock_clockwrlock(pthread_rwlock_t *lock, clockid_t clock,
                                 const struct timespec *until) {
    int result;
    while ((result = on_rwlock_trywrlock(lock)) == EBUSY) {
        if (!await_release_until(lock, clock, until)) {
            return ETIMEDOUT;
        }
    }
    return result;
}

static int on_rwlock_timedwrlock(pthread_rwlock_t *lock, const struct timespec *until) {
    return on_rwlock_clockwrlock(lock, CLOCK_REALTIME, until);
}

static int on_rwlock_wrlock(pthread_rwlock_t *lock) {
    return on_rwlock_timedwrlock(lock, NULL);
}

static int on_rwlock_unlock(pthread_rwlock_t *lock) {
    touch(lock, sizeof *lock);
    return released(pthread_rwlock_unlock(lock), lock);
}

static int on_spin_init(pthread_spinlock_t *lock, int shared) {
    access_write((void *)lock, sizeof *lock, STORE_ATOMIC);
    return pthread_spin_init(lock, shared);
}

static int on_spin_trylock(pthread_spinlock_t *lock) {
    touch(lock, sizeof *lock);
    return pthread_spin_trylock(lock);
}

static int on_spin_lock(pthread_spinlock_t *lock) {
    while (on_spin_trylock(lock) != 0) {
        await_release(lock);
    }
    return 0;
}

static int on_spin_unlock(pthread_spinlock_t *lock) {
    touch(lock, sizeof *lock);
    return released(pthread_spin_unlock(lock), lock);
}

/* Under the scheduler a condition variable is only its address. */
static int on_cond_init(pthread_cond_t *condition, const pthread_condattr_t *attributes) {
    access_write(condition, sizeof *condition, STORE_ATOMIC);
    return pthread_cond_init(condition, attributes);
}

static int on_cond_destroy(pthread_cond_t *condition) {
    return scheduler_is_off() ? pthread_cond_destroy(condition) : 0;
}

static int wait_for(pthread_cond_t *condition, pthread_mutex_t *mutex, bool timed) {
    pthread_testcancel();
    on_mutex_unlock(mutex);
    bool woken = scheduler_take_interruption() || scheduler_block(condition, timed);
    int result = on_mutex_lock(mutex);
    pthread_testcancel();
    return result || woken ? result : ETIMEDOUT;
}

int on_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex) {
    return scheduler_is_off() ? pthread_cond_wait(condition, mutex)
                              : wait_for(condition, mutex, false);
}

int on_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                      const struct timespec *until) {
    return scheduler_is_off() ? pthread_cond_timedwait(condition, mutex, until)
                              : wait_for(condition, mutex, true);
}

static int on_cond_clockwait(pthread_cond_t *condition, pthread_mutex_t *mutex, clockid_t clock,
                             const struct timespec *until) {
    return scheduler_is_off() ? pthread_cond_clockwait(condition, mutex, clock, until)
                              : wait_for(condition, mutex, true);
}

static int on_cond_signal(pthread_cond_t *condition) {
    scheduler_point();
    scheduler_wake_one(condition);
    return scheduler_is_off() ? pthread_cond_signal(condition) : 0;
}

static int on_cond_broadcast(pthread_cond_t *condition) {
    scheduler_point();
    scheduler_wake(condition);
    return scheduler_is_off() ? pthread_cond_broadcast(condition) : 0;
}

static int on_sem_init(sem_t *semaphore, int shared, unsigned value) {
    access_write(semaphore, sizeof *semaphore, STORE_ATOMIC);
    return sem_init(semaphore, shared, value);
}

static int on_sem_trywait(sem_t *semaphore) {
    touch(semaphore, sizeof *semaphore);
    return sem_trywait(semaphore);
}

static int on_sem_timedwait(sem_t *semaphore, const struct timespec *until) {
    if (scheduler_is_off()) {
        return until ? sem_timedwait(semaphore, until) : sem_wait(semaphore);
    }
    while (on_sem_trywait(semaphore) != 0) {
        pthread_testcancel();
        if (!scheduler_block(semaphore, until)) {
            errno = ETIMEDOUT;
            return -1;
        }
    }
    return 0;
}

static int on_sem_clockwait(sem_t *semaphore, clockid_t clock, const struct timespec *until) {
    return scheduler_is_off() ? sem_clockwait(semaphore, clock, until)
                              : on_sem_timedwait(semaphore, until);
}

static int on_sem_wait(sem_t *semaphore) {
    return on_sem_timedwait(semaphore, NULL);
}

static int on_sem_post(sem_t *semaphore) {
    touch(semaphore, sizeof *semaphore);
    return released(sem_post(semaphore), semaphore);
}

/* What the engine keeps in a pthread_barrier_t. */
struct barrier {
    unsigned count;
    unsigned arrived;
    unsigned round;
};

static int on_barrier_init(struct barrier *barrier, const void *attributes, unsigned count) {
    (void)attributes;
    access_write(barrier, sizeof *barrier, STORE_ATOMIC);
    *barrier = (struct barrier){.count = count};
    return 0;
}

static int on_barrier_wait(struct barrier *barrier) {
    touch(barrier, sizeof *barrier);
    unsigned round = __atomic_load_n(&barrier->round, __ATOMIC_SEQ_CST);
    if (__atomic_add_fetch(&barrier->arrived, 1, __ATOMIC_SEQ_CST) == barrier->count) {
        barrier->arrived = 0;
        __atomic_add_fetch(&barrier->round, 1, __ATOMIC_SEQ_CST);
        return released(PTHREAD_BARRIER_SERIAL_THREAD, barrier);
    }
    while (__atomic_load_n(&barrier->round, __ATOMIC_SEQ_CST) == round) {
        await_release(barrier);
    }
    return 0;
}

/* glibc's values, so that a control that a constructor used before interception is still done. */
enum {
    ONCE_RUNNING = 1,
    ONCE_DONE = 2
};

static void set_once(pthread_once_t *control, int state) {
    access_write(control, sizeof *control, STORE_ATOMIC);
    *control = state;
}

static int on_once(pthread_once_t *control, void (*routine)(void)) {
    if (scheduler_is_off()) {
        return pthread_once(control, routine);
    }
    access_read(control, sizeof *control);
    while (*control == ONCE_RUNNING) {
        scheduler_block(control, false);
    }
    if (*control != ONCE_DONE) {
        set_once(control, ONCE_RUNNING);
        routine();
        set_once(control, ONCE_DONE);
    }
    return released(0, control);
}

long on_futex(int *word, int operation, int value, const void *timeout) {
    int command = operation & FUTEX_CMD_MASK;
    scheduler_point();
    if (command == FUTEX_WAKE || command == FUTEX_WAKE_BITSET) {
        return released(0, word);
    }
    if (command != FUTEX_WAIT && command != FUTEX_WAIT_BITSET) {
        give_up(TROUBLE_UNFOLLOWED,
                "it uses futex operation %d, which the scheduler does not follow", command);
    }
    access_read(word, sizeof *word);
    if (*word != value) {
        errno = EAGAIN;
        return -1;
    }
    if (!scheduler_block(word, timeout)) {
        errno = ETIMEDOUT;
        return -1;
    }
    return 0;
}

const struct interceptor lock_interceptors[] = {
    {"pthread_mutex_init", on_mutex_init},
    {"pthread_mutex_lock", on_mutex_lock},
    {"pthread_mutex_trylock", on_mutex_trylock},
    {"pthread_mutex_timedlock", on_mutex_timedlock},
    {"pthread_mutex_clocklock", on_mutex_clocklock},
    {"pthread_mutex_unlock", on_mutex_unlock},
    {"pthread_mutex_consistent", on_mutex_consistent},
    {"pthread_mutex_destroy", on_mutex_destroy},
    {"pthread_rwlock_init", on_rwlock_init},
    {"pthread_rwlock_rdlock", on_rwlock_rdlock},
    {"pthread_rwlock_wrlock", on_rwlock_wrlock},
    {"pthread_rwlock_timedrdlock", on_rwlock_timedrdlock},
    {"pthread_rwlock_clockrdlock", on_rwlock_clockrdlock},
    {"pthread_rwlock_timedwrlock", on_rwlock_timedwrlock},
    {"pthread_rwlock_clockwrlock", on_rwlock_clockwrlock},
    {"pthread_rwlock_tryrdlock", on_rwlock_tryrdlock},
    {"pthread_rwlock_trywrlock", on_rwlock_trywrlock},
    {"pthread_rwlock_unlock", on_rwlock_unlock},
    {"pthread_spin_init", on_spin_init},
    {"pthread_spin_lock", on_spin_lock},
    {"pthread_spin_trylock", on_spin_trylock},
    {"pthread_spin_unlock", on_spin_unlock},
    {"pthread_cond_init", on_cond_init},
    {"pthread_cond_destroy", on_cond_destroy},
    {"pthread_cond_wait", on_cond_wait},
    {"pthread_cond_timedwait", on_cond_timedwait},
    {"pthread_cond_clockwait", on_cond_clockwait},
    {"pthread_cond_signal", on_cond_signal},
    {"pthread_cond_broadcast", on_cond_broadcast},
    {"pthread_barrier_init", on_barrier_init},
    {"pthread_barrier_wait", on_barrier_wait},
    {"pthread_once", on_once},
    {"call_once", on_once},
    {"sem_init", on_sem_init},
    {"sem_wait", on_sem_wait},
    {"sem_trywait", on_sem_trywait},
    {"sem_timedwait", on_sem_timedwait},
    {"sem_clockwait", on_sem_clockwait},
    {"mtx_destroy", on_mutex_destroy},
    {"cnd_destroy", on_cond_destroy},
    {"cnd_signal", on_cond_signal},
    {"cnd_broadcast", on_cond_broadcast},
    {"sem_post", on_sem_post},
    {NULL, NULL},
};
