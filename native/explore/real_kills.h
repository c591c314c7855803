/* Kills the target with a real SIGKILL, and recovers from the files as the kernel left them. A real
 * kill can differ from a simulated one: the kernel rewrites a robust mutex in the heap, for one. */
#ifndef REAL_KILLS_H
#define REAL_KILLS_H

#include "explore/exploration.h"

/* Kill the workload at a chosen store. With timed kills, kill it from outside at a random moment
 * too, and if it has threads, once more while they run freely. Without, kill it at a second store
 * instead. The last two arguments describe its run without a crash. */
void real_kills_run(const struct exploration *how, uint32_t event_count, uint64_t duration_ns);

/* Bring the object graph to the end of a trace that the files already show, without touching them.
 */
void real_kills_follow_trace(void);

#endif
