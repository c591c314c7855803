/* Comparing what ct_walk says is allocated with what is reachable. */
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

extern struct walk walk;

void walk_init(void);

/* Given a finding, this needs contents_locate first, and returns false unless every reachable
 * object is allocated, once, and with room for its size. */
bool walk_run(struct finding *finding);

#endif
