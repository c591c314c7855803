#ifndef LOGSTRUCT_TRANSACTION_H
#define LOGSTRUCT_TRANSACTION_H

#include <errno.h>

#include "heap.h"

static inline int ls_fail(int error) {
    errno = error;
    return -1;
}

/* Forget the thread's transaction, if it has one, and give back what that allocated. */
void ls_transaction_abort(struct ls_thread *thread);

#endif
