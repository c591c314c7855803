/* Checking the one image that a seed names. */
#ifndef REPLAY_H
#define REPLAY_H

#include "base/base.h"

struct given_crash {
    struct crash crash;
    uint32_t *lost;
};

/* TASK_REPLAY. If the trace is too short for a crash point, nothing is checked. */
void replay_crashes(const struct given_crash *crashes);

/* TASK_REPLAY_TRACE, once the trace and the ops are in place. */
void replay_trace(void);

#endif
