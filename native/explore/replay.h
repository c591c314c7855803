/* Checks the one image that a seed names: it records the workload again, applies the seed's
 * crashes, and recovers. */
#ifndef REPLAY_H
#define REPLAY_H

#include "base/base.h"

struct given_crash {
    struct crash crash;
    uint32_t *lost;
};

struct replay {
    const struct given_crash *crashes;
    uint32_t crash_count;
    uint32_t left_out; /* nothing is checked if a crash falls in one of these periods */
    const char *keep;  /* a directory to copy the image to, or empty */
    bool by_capacity;
    bool in_debugger;
};

/* TASK_REPLAY. If the trace is too short for a crash point, nothing is checked. */
void replay_crashes(const struct replay *replay);

/* TASK_REPLAY_TRACE, once the trace and the ops are in place. */
void replay_trace(const struct replay *replay);

#endif
