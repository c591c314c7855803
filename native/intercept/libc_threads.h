/* Stand-ins for libc's functions that start and join threads, keep data for each, and sleep. They
 * put the target's own threads under the scheduler. */
#ifndef LIBC_THREADS_H
#define LIBC_THREADS_H

#include "base/base.h"

/* Part of resetting the process: undo what the target did to thread-specific data. */
void thread_keys_reset(void);

#endif
