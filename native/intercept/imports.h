/* Pointing a loaded library's imports at the engine.
 *
 * An import gets its interceptor if it has one. In the target's own libraries, any other function
 * of the system's that is not known to be harmless goes through a thunk, which notes the call: the
 * process can no longer be put back, and if an argument points into the heap, reads went unseen.
 */
#ifndef IMPORTS_H
#define IMPORTS_H

#include "base/base.h"
#include <link.h>

/* Whether the target can see what no reset puts back: libc's variables, or where its threads lie.
 */
extern bool imports_show_process;

/* The list ends with NULL. */
bool name_is_among(const char *name, const char *const *patterns);

/* Whether a library was compiled with hooks. */
bool imports_hooks(const struct dl_phdr_info *library);

/* Whether exit calls anything in it, besides what the compiler's start files put there. */
bool imports_destructors(const struct dl_phdr_info *library);

/* Returns whether it calls a prebuilt library. */
bool imports_redirect(const struct dl_phdr_info *library, bool with_thunks);

/* Code with no hooks may use this address. */
void imports_unseen_access(const void *address, const char *what);

#endif
