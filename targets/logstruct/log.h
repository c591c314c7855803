/* Makes a transaction durable by appending it to the logs. The caller shares the gate, or has the
 * cleaner's turn. `lists` has one list of entries for each kind. */
#ifndef LOGSTRUCT_LOG_H
#define LOGSTRUCT_LOG_H

#include "heap.h"

/* How many new chunks the entries would take. */
uint64_t ls_log_chunks_needed(const struct ls_logs *logs, const struct ls_entries *lists);

/* Write the entries as one transaction, and note in each where it went. `fresh` are the
 * `fresh_count` chunks that they need, which were released before `version`. */
void ls_log_append(struct ls_heap *heap, struct ls_logs *logs, struct ls_entries *lists,
                   struct ls_chunk *fresh, uint64_t fresh_count, uint64_t version);

#endif
