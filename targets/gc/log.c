#include "log.h"

#include <assert.h>
#include <string.h>

#include "heap.h"

void mak_log_stage(struct mak_update *update, void *target, const void *value) {
    assert(update->count < MAK_LOG_ENTRIES);
    struct mak_change *change = &update->changes[update->count++];
    change->target = target;
    memcpy(change->value, value, MAK_LOGGED_BYTES);
}

static void write_entry(struct mak_base *base, struct mak_log_entry *entry, const void *target) {
    entry->offset = (uint64_t)((const char *)target - (const char *)base);
    memcpy(entry->old_value, target, MAK_LOGGED_BYTES);
}

/* Stores to one line need not reach the medium in order, so the stamps have their own fence. A
 * medium that keeps each line's stores in order, as Atlas assumes, could do without the first. */
static void stamp_entries(struct mak_base *base, size_t count) {
    size_t log_bytes = count * sizeof base->log[0];
    persist(base->log, log_bytes); /* the entries before their stamps */
    for (size_t index = 0; index < count; index++) {
        base->log[index].version = base->log_version;
    }
    persist(base->log, log_bytes); /* the stamps before the new values */
}

static void retire_entries(struct mak_base *base) {
    base->log_version++;
    persist(&base->log_version, sizeof base->log_version); /* before an entry is overwritten */
}

void mak_log_commit(const struct mak_update *update) {
    struct mak_base *base = mak_heap.base;
    size_t count = update->count;
    for (size_t index = 0; index < count; index++) {
        write_entry(base, &base->log[index], update->changes[index].target);
    }
    stamp_entries(base, count);
    for (size_t index = 0; index < count; index++) {
        const struct mak_change *change = &update->changes[index];
        mak_word *words = change->target;
        for (size_t word = 0; word < MAK_LOGGED_WORDS; word++) {
            /* Whole words, since a header cache may look at a core without the lock. */
            __atomic_store_n(&words[word], change->value[word], __ATOMIC_RELAXED);
        }
        persist_flush_line(change->target);
    }
    persist_fence(); /* the new values before the log is retired */
    retire_entries(base);
}

static bool is_logged_offset(uint64_t offset) {
    if (offset == offsetof(struct mak_base, extent)) {
        return true;
    }
    uint64_t from_first_header = offset - sizeof(struct mak_base) - sizeof(struct mak_header);
    return from_first_header % sizeof(struct mak_header) == 0 &&
           from_first_header / sizeof(struct mak_header) < mak_heap.max_blocks;
}

/* Its flush and fence matter only if power fails both during an update and after its rollback. */
static void roll_back(struct mak_base *base, size_t count) {
    while (count > 0) {
        const struct mak_log_entry *entry = &base->log[--count];
        char *target = (char *)base + entry->offset;
        memcpy(target, entry->old_value, MAK_LOGGED_BYTES);
        persist_flush_line(target);
    }
    persist_fence(); /* the old values before the log is retired */
}

bool mak_log_recover(void) {
    struct mak_base *base = mak_heap.base;
    size_t live = 0;
    while (live < MAK_LOG_ENTRIES && base->log[live].version == base->log_version) {
        if (!is_logged_offset(base->log[live].offset)) {
            return false;
        }
        live++;
    }
    if (live > 0) {
        roll_back(base, live);
    }
    /* Even with no live entry: a later one may bear this version, and would seem live while the
     * next update overwrites it. */
    retire_entries(base);
    return true;
}
