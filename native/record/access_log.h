/* Keeps the last reads and stores of the heap that the target made, for the report of its failure.
 * Of the stores before those, it keeps each that one of them reads, or that the failure is about.
 * This is slow, so a recovery or a step that has failed is run once more just to fill the log. */
#ifndef ACCESS_LOG_H
#define ACCESS_LOG_H

#include "base/base.h"
#include <stdio.h>

void access_log_init(void);
void access_log_clear(void);

/* This process logs from now on. */
void access_log_start(void);
bool access_log_is_on(void);

/* Sessions are to log from this point of the trace on, until the log is finished or cleared. */
void access_log_start_at(uint32_t point);
bool access_log_is_due(void);

/* Memory is about to be accessed. It is left out unless this process logs, and it is in the
 * heap. The driver's reads are left out too. */
void access_log_add(const void *address, size_t size, bool is_store);

/* A system call has read or written this part of a file. */
void access_log_add_file(uint64_t location, size_t size, bool is_store);

/* In the worker, when the child has ended and before the files are repaired. */
void access_log_finish(const struct finding *finding);

/* They are written oldest first. */
uint32_t access_log_count(void);
void access_log_write(FILE *stream);

#endif
