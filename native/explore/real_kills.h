/* Real SIGKILLs, with recovery on the files as the kernel left them. */
#ifndef REAL_KILLS_H
#define REAL_KILLS_H

#include "base/base.h"

/* Kill the workload at a chosen store, and from outside at a random moment; and if it has threads,
 * once more while they run freely. The arguments describe its run without a crash. */
void real_kills_run(uint32_t event_count, uint64_t duration_ns);

/* Bring the model to the end of a trace that the files already show, without touching them. */
void real_kills_follow_trace(void);

#endif
