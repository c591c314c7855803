#include "intercept/libc_threads.h"

#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "intercept/interceptors.h"
#include "intercept/libc_locks.h"
#include "record/recorder.h"
#include "sandbox/resettable.h"
#include "sandbox/threads.h"
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <threads.h>
#include <unistd.h>

/* What the target did on the first thread. */
static pthread_key_t created[PTHREAD_KEYS_MAX];
static size_t created_count;
static struct {
    pthread_key_t key;
    void *old_value;
} assigned[PTHREAD_KEYS_MAX];
static size_t assigned_count;

static int on_create(pthread_t *handle, const pthread_attr_t *attributes, void *(*body)(void *),
                     void *argument) {
    return scheduler_start(handle, attributes, body, argument, false);
}

static int on_key_create(pthread_key_t *key, void (*destructor)(void *)) {
    int result = pthread_key_create(key, destructor);
    if (result == 0 && reset_is_expected()) {
        created[created_count++] = *key;
    }
    return result;
}

static int on_key_delete(pthread_key_t key) {
    size_t index = 0;
    while (index < created_count && created[index] != key) {
        index++;
    }
    forbid_reset_if(index == created_count);
    if (index < created_count) {
        created[index] = created[--created_count];
    }
    return pthread_key_delete(key);
}

static int on_setspecific(pthread_key_t key, const void *value) {
    bool outlives = reset_is_expected() && threads_number() == 0;
    if (outlives && assigned_count < COUNT(assigned)) {
        assigned[assigned_count].key = key;
        assigned[assigned_count++].old_value = pthread_getspecific(key);
    } else if (outlives) {
        forbid_reset();
    }
    return pthread_setspecific(key, value);
}

void thread_keys_reset(void) {
    while (assigned_count) {
        assigned_count--;
        pthread_setspecific(assigned[assigned_count].key, assigned[assigned_count].old_value);
    }
    while (created_count) {
        pthread_key_delete(created[--created_count]);
    }
}

static int on_yield(void) {
    scheduler_yield();
    return 0;
}

static int on_sleep(void) {
    scheduler_yield();
    pthread_testcancel();
    return 0;
}

static int on_cancel(pthread_t handle) {
    scheduler_interrupt(handle);
    return pthread_cancel(handle);
}

/* In glibc, C11's threads and locks are those of POSIX, with other result codes. */
static int as_c11(int error) {
    switch (error) {
    case 0:
        return thrd_success;
    case EBUSY:
        return thrd_busy;
    case ETIMEDOUT:
        return thrd_timedout;
    default:
        return thrd_error;
    }
}

static int on_thrd_create(pthread_t *handle, void *(*body)(void *), void *argument) {
    return as_c11(on_create(handle, NULL, body, argument));
}

static int on_thrd_join(pthread_t handle, int *result) {
    void *returned = NULL;
    int error = scheduler_join(handle, &returned);
    if (result) {
        *result = (int)(intptr_t)returned;
    }
    return as_c11(error);
}

static int on_mtx_init(mtx_t *mutex, int type) {
    access_write(mutex, sizeof *mutex, STORE_ATOMIC);
    return mtx_init(mutex, type);
}

static int on_cnd_init(cnd_t *condition) {
    access_write(condition, sizeof *condition, STORE_ATOMIC);
    return cnd_init(condition);
}

static int on_mtx_timedlock(pthread_mutex_t *mutex, const struct timespec *until) {
    return as_c11(on_mutex_timedlock(mutex, until));
}

static int on_mtx_lock(pthread_mutex_t *mutex) {
    return on_mtx_timedlock(mutex, NULL);
}

static int on_mtx_trylock(pthread_mutex_t *mutex) {
    return as_c11(on_mutex_trylock(mutex));
}

static int on_mtx_unlock(pthread_mutex_t *mutex) {
    return as_c11(on_mutex_unlock(mutex));
}

static int on_cnd_wait(pthread_cond_t *condition, pthread_mutex_t *mutex) {
    return as_c11(on_cond_wait(condition, mutex));
}

static int on_cnd_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                            const struct timespec *until) {
    return as_c11(on_cond_timedwait(condition, mutex, until));
}

const struct interceptor thread_interceptors[] = {
    {"pthread_create", on_create},
    {"pthread_join", scheduler_join},
    {"pthread_key_create", on_key_create},
    {"pthread_key_delete", on_key_delete},
    {"pthread_setspecific", on_setspecific},
    {"sched_yield", on_yield},
    {"pthread_yield", on_yield},
    {"sleep", on_sleep},
    {"usleep", on_sleep},
    {"nanosleep", on_sleep},
    {"clock_nanosleep", on_sleep},
    {"pthread_cancel", on_cancel},
    {"thrd_create", on_thrd_create},
    {"thrd_join", on_thrd_join},
    {"thrd_yield", on_yield},
    {"thrd_sleep", on_sleep},
    {"tss_create", on_key_create},
    {"tss_delete", on_key_delete},
    {"tss_set", on_setspecific},
    {"mtx_init", on_mtx_init},
    {"cnd_init", on_cnd_init},
    {"mtx_lock", on_mtx_lock},
    {"mtx_timedlock", on_mtx_timedlock},
    {"mtx_trylock", on_mtx_trylock},
    {"mtx_unlock", on_mtx_unlock},
    {"cnd_wait", on_cnd_wait},
    {"cnd_timedwait", on_cnd_timedwait},
    {NULL, NULL},
};
