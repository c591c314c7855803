/* What happens when the target does something that the engine cannot follow, such as calling a
 * function of the system's that has no stand-in.
 *
 * The function runs as it is. If it may leave state inside libc, the process can no longer be
 * reset. If it may read the heap unseen, the result is no longer exhaustive, and names the
 * function.
 */
#ifndef UNFOLLOWED_H
#define UNFOLLOWED_H

#include "intercept/known_functions.h"

enum {
    MAX_UNFOLLOWED = 2048
};

/* Returns the number of the thunk through which the target is to call a function. */
uint32_t unfollowed_add(const char *name, void *function, struct behaviour behaviour);

/* Called by that thunk, with the argument registers. Returns the function to jump to. */
void *on_thunk(uint32_t number, void *const *arguments);

/* Such a function is about to be called. `name` must outlive the call. */
void unfollowed_call(const char *name, struct behaviour behaviour, void *const *arguments,
                     size_t count);

/* The target has asked for memory in which it can run code that it makes itself. */
void unfollowed_note_made_code(void);

/* A session or a recovery begins, in which such code may run, or other code with no hooks. */
void unfollowed_code_may_run(void);

/* Code with no hooks may use this address; or any part of the heap. */
void unfollowed_access(const void *address, const char *what);
void unfollowed_anywhere(const char *what);

#endif
