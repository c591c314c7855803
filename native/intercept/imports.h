/* Points the functions that the target imports at the engine, by rewriting the addresses that the
 * dynamic linker filled in.
 *
 * An import gets its interceptor if it has one. In the target's own libraries, any other function
 * of the system's that is not known to be harmless is called through a thunk, a few instructions
 * that first report the call: see unfollowed.h.
 */
#ifndef IMPORTS_H
#define IMPORTS_H

#include "base/base.h"

/* Do that for each library that was loaded since the last call. */
void imports_adopt_new(void);

/* Call with the target's handle once it is loaded. The dynamic linker has preferred libc's
 * functions to those of the same name in the target's libraries, since the worker had libc first.
 * In the target's real program it is the other way round, and this makes it so. */
void imports_prefer_own(void *scope);

/* Whether the target may yet run a library that has no translation. */
bool imports_may_reach_more_libraries(void);

/* Whether the target can see what no reset puts back: libc's variables, or where its threads lie.
 */
bool imports_show_process(void);

#endif
