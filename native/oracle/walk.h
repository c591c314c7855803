/* Compares the objects that ct_walk says are allocated with those that are reachable. One that is
 * only reachable could be handed out again, and one that is only allocated has leaked. */
#ifndef WALK_H
#define WALK_H

#include "base/base.h"

struct stranger {
    uint64_t ref;
    uint64_t size;
};

struct walk {
    struct stranger *strangers; /* allocated, and not reachable */
    uint32_t stranger_count;
    uint32_t leak_count; /* those that are not garbage awaiting a collection */
    struct stranger first_leak;
};

void walk_init(void);

/* Of the last walk_run. */
const struct walk *walk_result(void);

/* Given a finding, this needs contents_locate first, and returns false unless every reachable
 * object is allocated, once, and with room for its size. */
bool walk_run(struct finding *finding);

#endif
