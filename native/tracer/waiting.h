/* Waits for the command's processes, tells when they have hung, and kills them all. */
#ifndef TRACER_WAITING_H
#define TRACER_WAITING_H

#include <sys/types.h>

#include "run.h"

void waiting_init(void);
void waiting_begin(const struct run *run, pid_t first);

/* The next thread that stops or ends. It ends the run when the first process has ended, when the
 * time is up, or when crashtest has gone. */
pid_t waiting_next(int *status);

/* The time until a hang starts again. */
void waiting_note_progress(void);

uint64_t waiting_elapsed_ns(void);

/* Returns once no descendant is left, whatever group or session it has joined. */
void waiting_kill_all(void);

#endif
