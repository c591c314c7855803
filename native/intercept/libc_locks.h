/* What stands in for POSIX locks, for the other interfaces that are built on them. A null `until`
 * waits for ever. */
#ifndef LIBC_LOCKS_H
#define LIBC_LOCKS_H

#include <pthread.h>

int on_mutex_trylock(pthread_mutex_t *mutex);
int on_mutex_timedlock(pthread_mutex_t *mutex, const struct timespec *until);
int on_mutex_unlock(pthread_mutex_t *mutex);
int on_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex);
int on_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                      const struct timespec *until);

#endif
