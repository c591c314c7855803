/* Stand-ins for libc's functions that take a path. They report files that are created, renamed or
 * removed. A path under the manifest's `redirect` goes to the heap's directory instead. */
#ifndef LIBC_PATHS_H
#define LIBC_PATHS_H

#include "base/base.h"

/* Whether the target has used a path under `redirect` at all. */
bool paths_were_redirected(void);

/* The path that the target means. `buffer` has PATH_MAX bytes, and may be used for it. */
const char *paths_resolve(const char *path, char *buffer);

/* The target has opened a descriptor with these flags. Returns it. */
int paths_note_opened(int descriptor, int flags);

#endif
