/* Begins and ends transactions. */
#include "transaction.h"

#include <sched.h>

#include "commit.h"
#include "home.h"
#include "isolation.h"
#include "thread.h"

int ls_begin(struct ls_heap *heap) {
    struct ls_thread *thread = ls_this_thread(heap);
    if (thread->in_transaction) {
        return ls_fail(EINVAL);
    }
    thread->in_transaction = true;
    return 0;
}

int ls_begin_isolated(struct ls_heap *heap) {
    if (ls_begin(heap) != 0) {
        return -1;
    }
    ls_isolation_begin(ls_this_thread(heap));
    return 0;
}

static void finish(struct ls_thread *thread) {
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        ls_entries_clear(&thread->pending[kind]);
    }
    ls_isolation_end(thread);
    thread->in_transaction = false;
}

void ls_transaction_abort(struct ls_thread *thread) {
    const struct ls_entries *pieces = &thread->pending[LS_ALLOCATIONS];
    for (size_t index = pieces->count; index-- > 0 && pieces->items[index].home != LS_ROOT_HOME;) {
        ls_home_release(thread->heap, pieces->items[index].home, pieces->items[index].length);
    }
    finish(thread);
}

void ls_abort(struct ls_heap *heap) {
    ls_transaction_abort(ls_this_thread(heap));
}

static bool is_empty(const struct ls_thread *thread) {
    return thread->pending[LS_ALLOCATIONS].count == 0 && thread->pending[LS_UPDATES].count == 0 &&
           thread->pending[LS_TOMBSTONES].count == 0;
}

/* A transaction that only read has nothing to check: all of it was so at one moment. */
int ls_commit(struct ls_heap *heap) {
    struct ls_thread *thread = ls_this_thread(heap);
    if (!thread->in_transaction) {
        return ls_fail(EINVAL);
    }
    int error = thread->reads.has_conflict ? EAGAIN : 0;
    if (error == 0 && !is_empty(thread)) {
        error = ls_commit_pending(thread);
    }
    if (error != 0) {
        ls_transaction_abort(thread);
        return ls_fail(error);
    }
    finish(thread);
    return 0;
}

int ls_transact(struct ls_heap *heap, int (*body)(struct ls_heap *, void *), void *context) {
    struct ls_thread *thread = ls_this_thread(heap);
    while (ls_begin_isolated(heap) == 0) {
        int result = body(heap, context);
        if (result != 0 && !thread->reads.has_conflict) {
            int error = errno;
            ls_transaction_abort(thread);
            errno = error;
            return result;
        }
        if (ls_commit(heap) == 0) {
            return 0;
        }
        if (errno != EAGAIN) {
            break;
        }
        sched_yield();
    }
    return -1;
}
