/* Commits a thread's pending entries: checks what it read, makes them durable, and maps them. */
#ifndef LOGSTRUCT_COMMIT_H
#define LOGSTRUCT_COMMIT_H

#include "heap.h"

/* Returns 0, EAGAIN for a conflict, or ENOSPC. On failure nothing was committed. */
int ls_commit_pending(struct ls_thread *thread);

#endif
