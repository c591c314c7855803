/* Repeats a workload's ops on a twin: a heap that has no crash, for the leak test to compare with.
 */
#ifndef TWIN_H
#define TWIN_H

#include "base/base.h"

struct twin_plan {
    bool together;          /* the calls of a transaction stay in one */
    bool skips_unfinished;  /* the ops that are in flight or not yet durable */
    bool keeps_interrupted; /* the objects that a crash may leak are never freed */
    bool measures_distance;
};

struct twin_outcome {
    uint32_t refusals; /* allocations that failed */
    uint64_t furthest; /* the greatest distance of an object from the used part */
};

void twin_init(void);

/* Run the ops once on the open heap, and then free what is left. */
struct twin_outcome twin_repeat_ops(struct twin_plan plan);

#endif
