/* Commits a transaction by appending it to the logs. The caller must hold heap->gate. */
#ifndef LOGSTRUCT_LOG_H
#define LOGSTRUCT_LOG_H

#include "heap.h"

/* How many new chunks the entries would take. `lists` has one list for each kind. */
uint64_t ls_log_chunks_needed(const struct ls_logs *logs, const struct ls_entries *lists);

/* Make the entries durable as one transaction, and map them. Does nothing, and returns false, if
 * that would leave under `spare` free chunks. */
bool ls_log_commit(struct ls_heap *heap, struct ls_logs *logs, struct ls_entries *lists,
                   uint64_t spare);

#endif
