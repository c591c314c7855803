/* A resident: a child that is put back after each body, and stays for the next of its role.
 *
 * A fork, the page faults after it and the exit cost as much as a hundred recoveries, and a
 * workload has only about a thousand. A body that taints the resident ends it, and the next body
 * gets a new one. A body sees the request and shared memory, but none of the worker's own
 * variables.
 */
#ifndef RESIDENT_H
#define RESIDENT_H

#include "sandbox/process.h"

void resident_init(void);

/* Whether a used child would look like a new one. */
bool resident_is_usable(void);

/* As run_child, but in a resident if one is usable. */
bool resident_run(enum role role, void (*body)(void));

/* Whether this process is a resident. */
extern bool is_resident;

#endif
