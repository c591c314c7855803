#include "log.h"

static bool word_is_in_line_of(PP word, PP other) {
    uint64_t line = other / PERSIST_LINE_BYTES;
    return word / PERSIST_LINE_BYTES == line &&
           (word + sizeof(undolog_word) - 1) / PERSIST_LINE_BYTES == line;
}

/* Store each value and start writing it back. Consecutive words of one line share a flush. */
static void write_entries(struct undolog_header *heap, const struct undolog_entry *entries,
                          size_t count) {
    for (size_t index = 0; index < count; index++) {
        PP offset = entries[index].offset;
        undolog_word *word = undolog_at(heap, offset);
        *word = entries[index].value;
        if (index + 1 == count || !word_is_in_line_of(offset, entries[index + 1].offset)) {
            persist_flush(word, sizeof *word);
        }
    }
}

uint64_t undolog_get(const struct undolog_transaction *transaction, const uint64_t *word) {
    PP offset = undolog_offset(transaction->heap, word);
    for (size_t index = transaction->change_count; index > 0; index--) {
        if (transaction->changes[index - 1].offset == offset) {
            return transaction->changes[index - 1].value;
        }
    }
    return *word;
}

void undolog_apply(const struct undolog_transaction *transaction) {
    struct undolog_header *heap = transaction->heap;
    struct undolog_log *log = transaction->log;
    size_t count = transaction->change_count;

    log->entry_count = count;
    for (size_t index = 0; index < count; index++) {
        PP offset = transaction->changes[index].offset;
        const undolog_word *word = undolog_at(heap, offset);
        log->entries[index].offset = offset;
        log->entries[index].value = *word;
    }
    persist_flush(log, offsetof(struct undolog_log, entries) + count * sizeof log->entries[0]);
    persist_fence(); /* the old values, before the state that makes recovery trust them */

    log->state = UNDOLOG_RUNNING;
    persist_flush_line(&log->state);
    persist_fence(); /* the running state, before any new value */

    write_entries(heap, transaction->changes, count);
    persist_fence(); /* every new value, before the commit */
}

static void commit(struct undolog_log *log) {
    log->state = UNDOLOG_COMMITTED;
    persist_flush_line(&log->state);
    persist_fence(); /* the commit, before the block is used, the lock released or the log reused */
}

void undolog_execute(const struct undolog_transaction *transaction) {
    undolog_apply(transaction);
    commit(transaction->log);
}

static bool can_roll_back(const struct undolog_header *heap, const struct undolog_log *log) {
    uint64_t count = log->entry_count;
    if (log->state != UNDOLOG_RUNNING || count > UNDOLOG_LOG_ENTRIES) {
        return false;
    }
    PP last_word = heap->heap_bytes - sizeof(undolog_word);
    for (size_t index = 0; index < count; index++) {
        if (log->entries[index].offset > last_word) {
            return false;
        }
    }
    return true;
}

/* Running logs share no word, and all values of a log date from one moment, so any order will do,
 * any number of times. */
static void roll_back(struct undolog_header *heap, struct undolog_log *logs, size_t log_count) {
    for (size_t slot = 0; slot < log_count; slot++) {
        if (logs[slot].state == UNDOLOG_RUNNING) {
            write_entries(heap, logs[slot].entries, logs[slot].entry_count);
        }
    }
    persist_fence(); /* the restored values, before their logs are retired */
}

/* The header and the committed logs are written back too: a killed process may have left its last
 * store to one of them in the cache, where a later power failure would lose it. */
static void retire(struct undolog_header *heap, struct undolog_log *logs, size_t log_count) {
    for (size_t slot = 0; slot < log_count; slot++) {
        if (logs[slot].state == UNDOLOG_RUNNING) {
            logs[slot].state = UNDOLOG_COMMITTED;
        }
        persist_flush_line(&logs[slot].state);
    }
    persist_flush_line(heap);
    persist_fence(); /* the retired logs, before new work that they would undo */
}

bool undolog_recover(struct undolog_header *heap) {
    struct undolog_log *logs = undolog_logs(heap);
    size_t log_count = heap->slots_used;
    bool any_running = false;
    for (size_t slot = 0; slot < log_count; slot++) {
        if (logs[slot].state == UNDOLOG_COMMITTED) {
            continue;
        }
        if (!can_roll_back(heap, &logs[slot])) {
            return false;
        }
        any_running = true;
    }
    /* A kill may have left an unlogged store of direct.c in the cache. undolog-tx makes none, so
     * its tests pass without this flush. It comes before the rollback because a flush faults like a
     * read, for which the kernel maps many pages at once; for a store it maps one. */
    persist_flush(undolog_pools(heap), log_count * sizeof(struct undolog_pool));
    if (any_running) {
        roll_back(heap, logs, log_count);
    }
    retire(heap, logs, log_count);
    return true;
}
