/* What the lower layers need to know about the running thread. The scheduler, which decides when
 * each thread runs, keeps this up to date. */
#ifndef THREADS_H
#define THREADS_H

#include "base/base.h"

/* The calling thread is new, and has this number. The first thread of a session is 0. */
void threads_enter(uint16_t number, bool of_driver);
uint16_t threads_number(void);

/* Whether the driver started it, and not the target. */
bool threads_is_drivers(void);

/* Whether an address range lies in the running thread's stack. */
bool threads_on_stack(const void *address, size_t size);
uintptr_t threads_stack_low(void);

/* Whether more than one thread takes turns under the scheduler. */
void threads_set_count(size_t count);
bool threads_are_several(void);

/* An idle thread is outside the target, and stays there until the running one has left it too. So
 * it need not be given a turn at the target's loads and stores. */
void threads_note_idle(bool is_idle);
bool threads_may_overlap(void);

#endif
