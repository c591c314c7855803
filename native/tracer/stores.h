/* Sees the stores to shared mappings, which no system call shows.
 *
 * Such a mapping is kept read-only. A store then traps, and is run as a single step with its page
 * writable. Where there are too many, the page is left open until the next file operation, and only
 * the sum of its changes is seen. */
#ifndef TRACER_STORES_H
#define TRACER_STORES_H

#include "spaces.h"

void stores_begin(void);

/* Makes all of the thread's regions trap. It must not be at the start of a system call. */
void stores_guard(struct thread *thread);

/* The same at the start of a call, which the thread then makes again. Returns false. */
bool stores_guard_before(const struct call *call);

/* Returns the signal that the thread is to get in place of this SIGSEGV, or 0. */
int stores_on_fault(struct thread *thread);

/* The kernel's own stores do not trap, but fail. So the pages that a call may store to are opened
 * first. */
void stores_before_call(const struct call *call, const struct user_regs_struct *registers);
void stores_after_call(struct thread *thread);

void stores_after_operation(struct thread *thread);

#endif
