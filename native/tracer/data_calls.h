/* Follows the calls that read, write, resize or sync a file.
 *
 * Each function is given a call at its start, and the place of the descriptor or path among the
 * arguments. It returns whether it ran the call to its end. */
#ifndef TRACER_DATA_CALLS_H
#define TRACER_DATA_CALLS_H

#include "threads.h"

bool on_write(const struct call *call, int place);
bool on_resize(const struct call *call, int place);
bool on_sync(const struct call *call, int place);
bool on_read(const struct call *call, int place);

#endif
