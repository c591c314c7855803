/* Transactions over the write-ahead undo logs.
 *
 * A transaction is staged in volatile memory first, so that the log takes all its old values at
 * once. Functions elsewhere that take a transaction only stage: their caller executes it.
 *
 * Whoever executes a transaction must have its words to itself until it has committed. A rollback
 * would otherwise erase another thread's work.
 */
#ifndef UNDOLOG_LOG_H
#define UNDOLOG_LOG_H

#include <stdlib.h>

#include "layout.h"

struct undolog_transaction {
    struct undolog_header *heap;
    struct undolog_log *log;
    size_t change_count;
    struct undolog_entry changes[UNDOLOG_LOG_ENTRIES];
};

static inline void undolog_begin(struct undolog_transaction *transaction,
                                 struct undolog_header *heap, struct undolog_log *log) {
    transaction->heap = heap;
    transaction->log = log;
    transaction->change_count = 0;
}

/* Stage a store to the 8 bytes at `word`. */
static inline void undolog_set(struct undolog_transaction *transaction, void *word,
                               uint64_t value) {
    size_t count = transaction->change_count;
    if (count == UNDOLOG_LOG_ENTRIES) {
        abort();
    }
    transaction->changes[count].offset = undolog_offset(transaction->heap, word);
    transaction->changes[count].value = value;
    transaction->change_count = count + 1;
}

/* What `word` will hold once the stores staged so far are made. */
uint64_t undolog_get(const struct undolog_transaction *transaction, const uint64_t *word);

/* Log the old values, mark the log running, and make the staged stores durable. */
void undolog_apply(const struct undolog_transaction *transaction);

/* Apply, then commit. */
void undolog_execute(const struct undolog_transaction *transaction);

/* Roll back every running log. Returns false, having changed nothing, if a log is damaged. */
bool undolog_recover(struct undolog_header *heap);

#endif
