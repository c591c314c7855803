/* Leaving a request in the middle, either for good or to start it again in a more careful way.
 *
 * In the worker these jump back to its main loop. A child has no such place, so it exits, and the
 * worker finds the reason in the reply.
 */
#ifndef ESCAPE_H
#define ESCAPE_H

#include "base/base.h"
#include <setjmp.h>

/* What setjmp returns at the place to which the worker escapes. */
enum escape {
    ESCAPE_NONE,
    ESCAPE_GAVE_UP,
    ESCAPE_OUT_OF_TIME,
    ESCAPE_TO_COMPARE,   /* a store had no hook, so find stores by comparing the heap */
    ESCAPE_TO_FORK,      /* use a new process for each recovery */
    ESCAPE_WITHOUT_REUSE /* use a new process for each session */
};

/* NULL in a process that has no main loop. */
void escape_set_place(jmp_buf *place);

_Noreturn void escape(enum escape reason);

/* Abandon the request: the target cannot be tested, for the reason given. */
_Noreturn void give_up(enum trouble trouble, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Give up, with errno, if a system call failed. */
void require(bool succeeded, const char *what);

#endif
