/* The calls that a thread makes to run a failure-atomic section: beginning and ending it, locking,
 * logged stores and frees. */
#include "section.h"

#include <string.h>

#include "atlas.h"
#include "ring.h"
#include "stability.h"

enum {
    /* Pruning costs a fence, and what is not pruned is read by recovery. */
    PRUNE_ENTRIES = 16,
    /* The most that earlier sections may take up when one begins. */
    BACKLOG_ENTRIES = ATLAS_RING_ENTRIES / 2 - 1
};

static _Atomic uint64_t next_stamp;

static struct atlas_entry *next_entry(const struct atlas_log *log) {
    if (log->tail - log->head == ATLAS_RING_ENTRIES) {
        atlas_abort("a section is too large for its log");
    }
    return atlas_entry_at(log->number, log->tail);
}

static void append(struct atlas_log *log, uint64_t subject, uint64_t order) {
    struct atlas_entry *entry = next_entry(log);
    entry->subject = subject;
    entry->order = order;
    atlas_ring_publish(entry, log->tail);
    log->tail++;
}

/* Only between sections can a thread wait for others: it holds no lock that they may need. */
static void prune(struct atlas_log *log) {
    bool is_crowded = log->tail - log->head > BACKLOG_ENTRIES;
    if (is_crowded) {
        atlas_await(log, log->tail - BACKLOG_ENTRIES);
    }
    uint64_t stable = atomic_load_explicit(&log->stable, memory_order_acquire);
    if (is_crowded || stable - log->head >= PRUNE_ENTRIES) {
        atlas_ring_prune(log->number, stable);
        log->head = stable;
    }
}

static struct atlas_log *enter(void) {
    struct atlas_log *log = atlas_own_log();
    if (log->depth == 0) {
        prune(log);
    }
    log->depth++;
    return log;
}

static void end_section(struct atlas_log *log) {
    persist_fence(); /* the stores and the dependences before the end entry */
    if (log->tail == log->ended && !log->is_awaited) {
        return;
    }
    append(log, atlas_subject(ATLAS_END, 0, 0), 0);
    /* On x86 a caller's next locked instruction may do as well, as cowtree's does. */
    persist_fence(); /* the end entry before anybody takes the section for stable */
    log->is_awaited = false;
    atlas_note_end(log);
}

static void leave(struct atlas_log *log) {
    if (log->depth == 0) {
        atlas_abort("a section was ended that had not begun");
    }
    log->depth--;
    if (log->depth == 0) {
        end_section(log);
    }
}

/* How far the log must be stable for all that its thread has done. Stability moves by whole
 * sections, so any position inside the open one stands for its end. */
static uint64_t present_position(struct atlas_log *log) {
    if (log->depth == 0) {
        return log->tail;
    }
    log->is_awaited = true;
    return log->tail + 1;
}

void atlas_begin(void) {
    enter();
}

void atlas_end(void) {
    leave(atlas_own_log());
}

void atlas_lock(struct atlas_mutex *lock) {
    struct atlas_log *log = enter();
    pthread_mutex_lock(&lock->mutex);
    struct atlas_release release = lock->release;
    bool is_foreign = release.session == atlas_session && release.log != log->number;
    if (is_foreign && !atlas_is_stable(release.log, release.position)) {
        append(log, atlas_subject(ATLAS_DEPENDENCE, 0, release.log), release.position);
    }
}

/* A section ends before its last lock is released, so the next holder seldom has to depend on it.
 */
void atlas_unlock(struct atlas_mutex *lock) {
    struct atlas_log *log = atlas_own_log();
    leave(log);
    lock->release = (struct atlas_release){atlas_session, present_position(log), log->number};
    pthread_mutex_unlock(&lock->mutex);
}

void atlas_wait_stable(void) {
    struct atlas_log *log = atlas_own_log();
    if (log->depth != 0) {
        atlas_abort("a section waited for itself to be stable");
    }
    atlas_await(log, log->tail);
}

static void log_old_bytes(struct atlas_log *log, const char *place, size_t size) {
    uint64_t offset = (uintptr_t)place - (uintptr_t)atlas_file;
    if (!atlas_may_log(offset, size)) {
        atlas_abort("a logged store is outside the heap");
    }
    uint64_t stamp = atomic_fetch_add_explicit(&next_stamp, 1, memory_order_relaxed);
    for (size_t done = 0; done < size; done += ATLAS_UNDO_BYTES) {
        size_t piece = size - done < ATLAS_UNDO_BYTES ? size - done : ATLAS_UNDO_BYTES;
        memcpy(next_entry(log)->old_bytes, place + done, piece);
        append(log, atlas_subject(ATLAS_UNDO, piece, offset + done), stamp);
    }
    persist_fence(); /* the undo entries before the store */
}

void atlas_write(void *to, const void *from, size_t size) {
    if (size == 0) {
        return;
    }
    struct atlas_log *log = enter();
    log_old_bytes(log, to, size);
    memmove(to, from, size);
    persist_flush(to, size);
    leave(log);
}

void atlas_store(uint64_t *to, uint64_t value) {
    atlas_write(to, &value, sizeof value);
}

void atlas_store_pointer(void *to, const void *value) {
    atlas_write(to, &value, sizeof value);
}

void atlas_flush_fresh(const void *address, size_t size) {
    persist_flush(address, size);
}

void atlas_defer_free(void *object) {
    struct atlas_log *log = atlas_own_log();
    atlas_free_when_stable(log, present_position(log), object);
}
