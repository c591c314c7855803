/* Stand-ins for the functions that open a stdio stream. A stream reads and writes its file inside
 * libc, out of the engine's sight. So on a file of the heap the target gets a stream that does that
 * through the engine's own read and write, and all of stdio is followed. */
#ifndef LIBC_STREAMS_H
#define LIBC_STREAMS_H

#include "base/base.h"

void streams_init(void);

/* Unless `followed`, the target gets libc's own streams. Opening one then counts as reading the
 * whole file, and its writes are found by comparison. */
void streams_configure(bool followed);

#endif
