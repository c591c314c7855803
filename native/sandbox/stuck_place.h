/* Finds where a child is stuck, in a way that does not depend on the moment at which it is asked.
 *
 * A loop that never ends is seldom caught in its own code: it is in a helper, a hook or a sleep. So
 * each thread gets a SIGTRAP, and is followed from there. It is stepped through its innermost
 * function, over the calls that this makes, and is then let run until the function returns. If that
 * happens, the caller is followed in the same way. The last function is the one with the loop, and
 * the place is the lowest address that ran in it. Only x86 can step itself: elsewhere the place is
 * where the signal came.
 *
 * Of several threads, the driver's come before the target's own, and one that runs comes before one
 * that waits. Then the highest address wins: a thread that waits further on in a function is more
 * likely to hold what the others wait for. */
#ifndef STUCK_PLACE_H
#define STUCK_PLACE_H

#include "base/base.h"
#include <ucontext.h>

void stuck_place_init(void);

/* In the worker: before it sends the signals, and once the child has ended. */
void stuck_place_begin(void);
void stuck_place_end(struct finding *death);

/* Whether it is between those two. */
bool stuck_place_is_sought(void);

/* A count that rises whenever the search gets further. */
uint64_t stuck_place_progress(void);

/* In the child, for each SIGTRAP meanwhile. */
void stuck_place_follow(ucontext_t *context);

#endif
