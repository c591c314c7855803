#include "gate.h"

enum {
    TRIES = 1000 /* the gate is mostly held for less time than it takes to sleep and wake */
};

/* By default, a stream of commits could keep the cleaner out for ever. */
void ls_gate_init(pthread_rwlock_t *gate) {
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setkind_np(&attributes, PTHREAD_RWLOCK_PREFER_WRITER_NONRECURSIVE_NP);
    pthread_rwlock_init(gate, &attributes);
    pthread_rwlockattr_destroy(&attributes);
}

static void enter(pthread_rwlock_t *gate, int (*try)(pthread_rwlock_t *),
                  int (*wait)(pthread_rwlock_t *)) {
    for (int tries = 0; tries < TRIES; tries++) {
        if (try(gate) == 0) {
            return;
        }
    }
    wait(gate);
}

void ls_gate_share(pthread_rwlock_t *gate) {
    enter(gate, pthread_rwlock_tryrdlock, pthread_rwlock_rdlock);
}

void ls_gate_hold(pthread_rwlock_t *gate) {
    enter(gate, pthread_rwlock_trywrlock, pthread_rwlock_wrlock);
}
