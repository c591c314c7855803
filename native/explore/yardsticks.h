/* The two measurements that `crashtest bench` holds the engine's speed against. Each times
 * recoveries on an even sample of the images that exploration would check, and puts their number
 * and time in the reply. */
#ifndef YARDSTICKS_H
#define YARDSTICKS_H

#include "explore/exploration.h"

/* The ceiling is recovery and its checks in a bare loop on one image. The baseline starts a new
 * program for each recovery, which only opens, checks and walks the heap. */
void yardsticks_measure(const struct exploration *how, bool baseline);

/* That program: the worker, given a library, a directory and a size. Returns its exit status. */
int yardsticks_recover_once(char *const *arguments);

#endif
