/* Lists the system calls that matter, and makes the seccomp filter that stops at them. */
#ifndef TRACER_CALLS_H
#define TRACER_CALLS_H

#include "threads.h"

/* For the calling process and all that it starts. False with errno set. */
bool calls_install_filter(enum watch watch);

bool calls_include(long number);

/* Deals with a thread that the filter has stopped. Returns whether the call was run to its end. */
bool calls_follow(enum watch watch, struct thread *thread);

#endif
