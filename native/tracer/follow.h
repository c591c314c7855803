/* Traces a command: deals with each stop of each of its threads, until the run ends. */
#ifndef TRACER_FOLLOW_H
#define TRACER_FOLLOW_H

#include <sys/types.h>

#include "run.h"

/* Call before the first process is started. */
void follow_prepare(const struct run *run);

/* False with errno set. */
bool follow_attach(pid_t first);

__attribute__((noreturn)) void follow_all(const struct run *run, pid_t first);

/* Call once every process has gone. */
void follow_finish(void);

#endif
