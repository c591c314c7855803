/* Assertions of what must be true of the engine's own state, whatever the target does.
 *
 * They are checked only if the variable CRASHTEST_INVARIANTS is 1, as it is in crashtest's own
 * tests. So a condition may be slow, and must have no effect. */
#ifndef INVARIANT_H
#define INVARIANT_H

#include "base/base.h"

bool invariants_are_checked(void);

/* Gives up the request, with TROUBLE_INTERNAL. */
_Noreturn void invariant_is_broken(const char *file, int line, const char *condition);

#define INVARIANT(condition)                                                                       \
    do {                                                                                           \
        if (__builtin_expect(invariants_are_checked(), false) && !(condition)) {                   \
            invariant_is_broken(__FILE__, __LINE__, #condition);                                   \
        }                                                                                          \
    } while (false)

#endif
