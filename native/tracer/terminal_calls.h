/* Makes standard output look like a terminal, so that the program's libraries write each line at
 * once. It stays a file, so no line discipline changes the bytes. */
#ifndef TRACER_TERMINAL_CALLS_H
#define TRACER_TERMINAL_CALLS_H

#include "threads.h"

/* glibc asks fstat, most languages ask TCGETS, and musl asks TIOCGWINSZ. */
bool on_status(const struct call *call, int place);
bool on_terminal_query(const struct call *call, int place);

#endif
