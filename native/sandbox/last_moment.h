/* Notes where a child is when it dies: its call stack, the address that it faulted on, and where it
 * has the heap mapped. */
#ifndef LAST_MOMENT_H
#define LAST_MOMENT_H

#include "base/base.h"
#include <signal.h>

/* From now on, a fatal signal in this process or its forks is described in `death`. */
void last_moment_init(struct finding *death);

/* The engine needs to see these signals first, so the target's handlers are only kept here, and
 * called from its own. The two by which it sees things must never be blocked. */
bool last_moment_needs(int number);
void last_moment_exchange_action(int number, const struct sigaction *action, struct sigaction *old);
void last_moment_unblock(sigset_t *blocked);

/* This is asked about each illegal instruction, and returns whether it has carried that out. */
void last_moment_mend_instructions_with(bool (*function)(ucontext_t *context));

/* This process is a new child. If it exits, that is described too. */
void last_moment_expect_exit(void);
void last_moment_note_exit(void);

/* The driver is about to read or write the first `size` bytes of an object. If the adapter does
 * that for it, there is no `start` and no `size`. */
void last_moment_note_object(uint64_t ref, const void *start, size_t size);

#endif
