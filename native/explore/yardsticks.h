/* The two yardsticks of the engine's speed. Each times recoveries on an even sample of the images
 * that exploration would check, and puts their number and time in the reply. */
#ifndef BENCH_H
#define BENCH_H

#include "base/base.h"

/* TASK_CEILING: recovery and checks in a bare loop on one image.
 * TASK_BASELINE: a new program for each, which only opens, checks and walks the heap. */
void bench_workload(void);

/* That program: the worker, given a library, a directory and a size. Returns its exit status. */
int bench_recover_once(char *const *arguments);

#endif
