/* Checking every image of a workload, then those of a few further crashes. */
#ifndef EXPLORE_H
#define EXPLORE_H

#include "base/base.h"

void explore_init(void);

/* TASK_EXPLORE. */
void explore_workload(void);

#endif
