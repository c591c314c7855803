/* Runs ct_recover in a fork of the present session or recovery, so that ct_open finds nothing of it
 * but what it did to the heap. The trace and the search are in shared memory, so they follow it. */
#ifndef OWN_PROCESS_H
#define OWN_PROCESS_H

#include "base/base.h"

void own_process_init(void);

/* Whether the heap's directory holds anything. */
bool own_process_is_needed(void);

/* Returns what `body` does, or the status with which it exits. If it dies, so does the caller. */
int own_process_run(int (*body)(void));

#endif
