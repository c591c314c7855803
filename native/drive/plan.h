/* Turns a step of a workload into ops, which are atomic changes to the graph of objects. A step
 * only says something like "free the third newest object", so each op is planned from the graph as
 * it is at that moment.
 *
 * A step may need ops that prepare for it: the first one allocates the root object, a leaf needs an
 * empty slot, and an object loses its shared edges before it is freed.
 *
 * Seeds store steps, so what a step turns into is part of the seed format.
 */
#ifndef PLAN_H
#define PLAN_H

#include "base/base.h"

/* A step, and how far it has got. */
struct job {
    struct step step;
    uint32_t round;   /* of a burst */
    uint32_t subject; /* the object that this round works on, once chosen */
    bool linked;      /* a move or a drop has made its link */
    uint32_t heir;
    uint32_t heir_slot;
    bool completes_round; /* the op just planned does */
    uint32_t root_tries;
    uint64_t fill_size;
    uint64_t fill_bytes;
    uint32_t fill_quota;
};

struct job plan_job(struct step step);

/* Fill in op number `number`. Returns false when the step is done. Planning again, without
 * plan_advance, is harmless. */
bool plan_op(struct job *job, uint32_t number);

/* The op has run. */
void plan_advance(struct job *job, const struct op *op);

/* Whether an op must wait for another, or for any that is in flight. */
bool plan_conflict(const struct op *one, const struct op *other);
bool plan_must_wait(const struct op *op);

/* From now on the ops that have been planned from this number on count as in flight. 0 ends that.
 */
void plan_set_group(uint32_t first);

/* A step that allocates an object which only adds empty slots. */
struct job plan_holder_job(uint32_t thread);

/* Member number `index` of a STEP_BATCH. */
struct step plan_batch_member(const struct step *batch, uint32_t index);

/* A step that changes the root object's payload, and so tells one checkpoint from the next. */
struct job plan_epoch_job(uint32_t thread);

#endif
