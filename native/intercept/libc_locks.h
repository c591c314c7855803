/* Stand-ins for locks and waiting, under the scheduler. The target gets libc's real lock, so one
 * that lives in the heap is read and written like anything else there. But it is only tried, and
 * the waiting is left to the scheduler. Taking a lock does not count as a fence.
 *
 * Other interfaces are built on the functions here. A null `until` waits for ever.
 */
#ifndef LIBC_LOCKS_H
#define LIBC_LOCKS_H

#include "base/base.h"
#include <pthread.h>

int on_mutex_trylock(pthread_mutex_t *mutex);
int on_mutex_timedlock(pthread_mutex_t *mutex, const struct timespec *until);
int on_mutex_unlock(pthread_mutex_t *mutex);
int on_cond_wait(pthread_cond_t *condition, pthread_mutex_t *mutex);
int on_cond_timedwait(pthread_cond_t *condition, pthread_mutex_t *mutex,
                      const struct timespec *until);

long on_futex(int *word, int operation, int value, const void *timeout);

#endif
