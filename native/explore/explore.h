/* The engine's main job. It records a workload, recovers from every image that a crash could leave,
 * and then lets the workload go on from a few of those images, to crash it again. */
#ifndef EXPLORE_H
#define EXPLORE_H

#include "explore/exploration.h"

void explore_init(void);

/* TASK_EXPLORE. */
void explore_workload(const struct exploration *how);

/* If the time runs out after the target has failed by itself, that must still be reported. */
void explore_report_failure(void);

/* Only run the workload, with no crash, for its landmarks. */
void explore_scout(void);

#endif
