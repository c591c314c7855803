/* Commits share the gate. Its sole holder knows that no transaction is half written, and that every
 * version so far is mapped. */
#ifndef LOGSTRUCT_GATE_H
#define LOGSTRUCT_GATE_H

#include <pthread.h>

void ls_gate_init(pthread_rwlock_t *gate);
void ls_gate_share(pthread_rwlock_t *gate);
void ls_gate_hold(pthread_rwlock_t *gate);

static inline void ls_gate_leave(pthread_rwlock_t *gate) {
    pthread_rwlock_unlock(gate);
}

#endif
