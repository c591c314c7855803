#include "commit.h"

#include <errno.h>

#include "background.h"
#include "capacity.h"
#include "chunk.h"
#include "cleaner.h"
#include "gate.h"
#include "home.h"
#include "isolation.h"
#include "log.h"
#include "map.h"
#include "tombstone.h"

struct commit {
    struct ls_thread *thread;
    uint64_t fresh_count;
};

static void bury(struct ls_heap *heap, const struct ls_entry *tombstone, uint64_t version) {
    uint64_t homes[LS_GROUP_SLOTS];
    size_t count = ls_tombstone_pieces(tombstone, tombstone->data, homes);
    for (size_t index = 0; index < count; index++) {
        struct ls_entry piece = {.home = homes[index]};
        uint64_t removed = ls_map_apply(heap, LS_TOMBSTONES, &piece, version);
        if (removed != 0) {
            ls_home_release(heap, piece.home, removed);
        }
    }
}

/* Backwards, so that an object's slot is given up only when all its pieces are gone. New pieces are
 * mapped before the root and the updates, so that a reader finds what those lead to. */
static void map_entries(struct ls_heap *heap, const struct ls_entries *lists, uint64_t version) {
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        for (size_t index = lists[kind].count; index-- > 0;) {
            const struct ls_entry *entry = &lists[kind].items[index];
            if (kind == LS_TOMBSTONES) {
                bury(heap, entry, version);
            } else {
                ls_map_apply(heap, kind, entry, version);
            }
        }
    }
}

/* Returns the version, or 0 if there is no room. The chunks are taken first, so that none of them
 * was released after that version. */
static uint64_t append(struct commit *commit) {
    struct ls_thread *thread = commit->thread;
    struct ls_heap *heap = thread->heap;
    struct ls_chunk *fresh;
    commit->fresh_count = ls_log_chunks_needed(&thread->logs, thread->pending);
    if (!ls_chunks_take(heap, commit->fresh_count, ls_cleaner_chunks(heap), &fresh)) {
        return 0;
    }
    uint64_t version = ++heap->clock;
    ls_log_append(heap, &thread->logs, thread->pending, fresh, commit->fresh_count, version);
    map_entries(heap, thread->pending, version);
    return version;
}

static int attempt(struct commit *commit) {
    struct ls_heap *heap = commit->thread->heap;
    if (heap->stripes == NULL) {
        return append(commit) != 0 ? 0 : ENOSPC;
    }
    struct ls_claim claim;
    bool is_valid = ls_isolation_lock(commit->thread, &claim);
    uint64_t version = is_valid ? append(commit) : 0;
    ls_isolation_unlock(heap, &claim, version);
    if (!is_valid) {
        return EAGAIN;
    }
    return version != 0 ? 0 : ENOSPC;
}

/* The thread commits before it lets the others in, so that none of them can take the room. */
static int clean_and_attempt(struct commit *commit) {
    struct ls_thread *thread = commit->thread;
    struct ls_heap *heap = thread->heap;
    ls_cleaner_take_turn(heap);
    ls_cleaner_stop_commits(heap);
    ls_cleaner_make_room(heap, &thread->logs, thread->pending);
    int error = attempt(commit);
    ls_cleaner_allow_commits(heap);
    ls_cleaner_end_turn(heap);
    return error;
}

int ls_commit_pending(struct ls_thread *thread) {
    struct ls_heap *heap = thread->heap;
    struct commit commit = {.thread = thread};
    ls_tombstones_join(&thread->pending[LS_TOMBSTONES]);
    bool is_sweep_due = ++heap->commits % heap->options.clean_period == 0;
    ls_gate_share(&heap->gate);
    int error = attempt(&commit);
    ls_gate_leave(&heap->gate);
    if (error == ENOSPC) {
        error = clean_and_attempt(&commit);
    }
    if (error == 0) {
        ls_background_after_commit(heap, is_sweep_due, commit.fresh_count != 0);
    }
    return error;
}
