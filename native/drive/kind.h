/* What differs between the kinds of target. Recording, images, recovery, further crashes and real
 * kills are the same for all. */
#ifndef KIND_H
#define KIND_H

#include "drive/plan.h"
#include "oracle/recovery.h"

struct kind {
    /* Fill in the rest of `adapter`, and return its features. */
    uint32_t (*load)(void);

    /* In a session: as plan_op, plan_must_wait, driver_perform and driver_adopt. */
    bool (*plan)(struct job *job, uint32_t number);
    bool (*must_wait)(const struct op *op);
    void (*perform)(uint32_t first, uint32_t last);
    void (*adopt)(void);

    /* Optional. In a session, when an op has ended; in the worker, when a leg has been recorded. */
    void (*after_op)(void);
    void (*after_leg)(bool complete);

    /* Judge what comes after `recovers`, and set outcome->complete if nothing was hidden. */
    void (*check)(enum depth depth);

    bool has_capacity;
    bool starts_at_first_op; /* what comes before is preparation, in which no crash falls */
};

extern const struct kind *kind;
extern const struct kind allocator_kind;
extern const struct kind structure_kind;
extern const struct kind program_kind;

#endif
