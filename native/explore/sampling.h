/* Chooses the few images that get more than one recovery, because that is too slow for all. Some
 * are checked again in new processes and by capacity. From others the workload goes on to a further
 * crash.
 *
 * Both choices go by kind and not by number, so that a rare crash site, or a rare path through
 * recovery, is as likely to be chosen as a common one. They depend only on the request. One with
 * aims goes on only from recoveries whose paths are novel.
 */
#ifndef SAMPLING_H
#define SAMPLING_H

#include "explore/exploration.h"

enum {
    MAX_PICKS = 12,
    MAX_PICK_LOST = 1 << 15
};

/* An image that has been chosen: the crash that leaves it, and the stores that it loses. */
struct pick {
    uint64_t kind;
    uint64_t rank;
    uint64_t recovery_path;
    struct crash crash;
    uint32_t lost[MAX_PICK_LOST];
};

static inline size_t pick_bytes(const struct pick *pick) {
    return offsetof(struct pick, lost) + pick->crash.lost_count * sizeof *pick->lost;
}

struct picks {
    uint32_t count;
    struct pick list[MAX_PICKS];
};

void sampling_init(void);
void sampling_begin(const struct exploration *how);

/* The images from which the workload is to go on. */
const struct picks *sampling_picks(void);

/* The present image has had its recovery, which recovery_outcome describes. */
bool sampling_wants_fresh_check(void);
void sampling_consider_pick(void);

/* Which of a mask of other approaches it gets. */
uint32_t sampling_approaches(uint32_t possible);

/* Whether an image may be judged by capacity now. That repeats the whole history, so a soak does it
 * ever less often. What its crashes lose adds up, and its last leg is always judged. */
bool sampling_affords_fill(void);

#endif
