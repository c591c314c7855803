/* Beginning and ending transactions, and the cleaning that a commit sets off. */
#include "transaction.h"

#include "capacity.h"
#include "cleaner.h"
#include "home.h"
#include "log.h"
#include "thread.h"
#include "tombstone.h"

int ls_begin(struct ls_heap *heap) {
    struct ls_thread *thread = ls_this_thread(heap);
    if (thread->in_transaction) {
        return ls_fail(EINVAL);
    }
    thread->in_transaction = true;
    return 0;
}

static void finish(struct ls_thread *thread) {
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        ls_entries_clear(&thread->pending[kind]);
    }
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

void ls_clean(struct ls_heap *heap, unsigned percent) {
    pthread_rwlock_wrlock(&heap->gate);
    ls_cleaner_run(heap, percent);
    pthread_rwlock_unlock(&heap->gate);
}

/* A thread that had to clean commits before it lets go, so that no other can take the room. */
static bool append(struct ls_heap *heap, struct ls_thread *thread) {
    pthread_rwlock_rdlock(&heap->gate);
    bool done = ls_log_commit(heap, &thread->logs, thread->pending, LS_CLEANER_CHUNKS);
    pthread_rwlock_unlock(&heap->gate);
    if (!done) {
        pthread_rwlock_wrlock(&heap->gate);
        ls_cleaner_make_room(heap, &thread->logs, thread->pending);
        done = ls_log_commit(heap, &thread->logs, thread->pending, LS_CLEANER_CHUNKS);
        pthread_rwlock_unlock(&heap->gate);
    }
    return done;
}

static bool is_empty(const struct ls_thread *thread) {
    return thread->pending[LS_ALLOCATIONS].count == 0 && thread->pending[LS_UPDATES].count == 0 &&
           thread->pending[LS_TOMBSTONES].count == 0;
}

int ls_commit(struct ls_heap *heap) {
    struct ls_thread *thread = ls_this_thread(heap);
    if (!thread->in_transaction) {
        return ls_fail(EINVAL);
    }
    if (is_empty(thread)) {
        finish(thread);
        return 0;
    }
    ls_tombstones_join(&thread->pending[LS_TOMBSTONES]);
    bool is_due = ++heap->commits % heap->options.clean_period == 0;
    if (!append(heap, thread)) {
        ls_transaction_abort(thread);
        return ls_fail(ENOSPC);
    }
    finish(thread);
    if (is_due) {
        ls_clean(heap, heap->options.clean_percent);
    }
    return 0;
}
