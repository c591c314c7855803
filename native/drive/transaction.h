/* Plans the ops of one transaction, which are all planned before the first of them runs.
 *
 * No two of them may touch the same reference, so that any one can fail for lack of space. Together
 * they stay within the bounds that crashtest.h promises. A step, or a round of one, that does not
 * fit is left out.
 */
#ifndef TRANSACTION_H
#define TRANSACTION_H

#include "drive/plan.h"

/* Plan a STEP_BATCH. Its ops are numbered from the graph's op_count. Returns how many. */
uint32_t transaction_plan_batch(const struct step *batch, uint32_t step);

/* How many of the steps after this STEP_TRANSACTION or STEP_ABORT belong to it. */
uint32_t transaction_member_count(uint32_t step);

struct transaction {
    uint32_t op_count;
    bool needs_preparing; /* more would fit after the next op of `preparation` */
    struct job preparation;
};

struct transaction transaction_plan(uint32_t step, uint32_t thread);

#endif
