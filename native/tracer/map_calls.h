/* Follows the calls that map, protect and sync memory. They are called as those in data_calls.h
 * are. */
#ifndef TRACER_MAP_CALLS_H
#define TRACER_MAP_CALLS_H

#include "threads.h"

bool on_map(const struct call *call, int place);
bool on_unmap(const struct call *call, int place);
bool on_remap(const struct call *call, int place);
bool on_protect(const struct call *call, int place);
bool on_msync(const struct call *call, int place);
bool on_remove_pages(const struct call *call, int place);

/* Logs the file of code that a path under /proc leads to. */
void log_module(const char *link);

#endif
