/* What happens when the target calls a function of the system's for which the engine has no
 * stand-in.
 *
 * The function runs as it is. It may leave state inside libc, so the process can no longer be
 * reset. And if one of its arguments points into the heap, it may read there unseen, so the result
 * is no longer exhaustive.
 */
#ifndef UNFOLLOWED_H
#define UNFOLLOWED_H

#include "base/base.h"

enum {
    MAX_UNFOLLOWED = 2048
};

/* Whether a function changes nothing that outlives a recovery, and reads nothing from the heap
 * that could steer one. Calls of it need no report. */
bool is_harmless(const char *name);

/* Returns the number of the thunk through which the target is to call a function. */
uint32_t unfollowed_add(const char *name, void *function);

/* Called by that thunk, with the argument registers. Returns the function to jump to. */
void *on_thunk(uint32_t number, void *const *arguments);

/* Code with no hooks may use this address. */
void unfollowed_access(const void *address, const char *what);

#endif
