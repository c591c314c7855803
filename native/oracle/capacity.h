/* Finds leaks by measuring how much the heap can still hold. After a recovery it frees everything,
 * allocates until the heap is full, and compares with a run of the same operations that did not
 * crash. This sees space that ct_walk knows nothing of.
 *
 * Two heaps that have lost nothing can still differ, because one keeps a block for a size class
 * that the other has given back. So objects of each size are counted, and a difference is a loss
 * only if what is missing at some sizes is not made up for at others.
 */
#ifndef CAPACITY_H
#define CAPACITY_H

#include "base/base.h"

void capacity_init(void);

/* No fill starts after this time, unless it is 0. The heap then counts as one that cannot be
 * filled. */
void capacity_set_deadline(uint64_t ns);

/* Whether the heap is small enough to fill, or has no other judge. */
bool capacity_can_judge(void);
bool capacity_is_only_judge(void);

/* After a recovery's checks: free all that is allocated, except an object that is free already. */
void capacity_free_everything(uint32_t freed);

/* Judge the present image, from the worker, and add the verdicts to recovery_outcome. */
void capacity_judge(void);

#endif
