/* Finds leaks by measuring how much the heap can still hold. After a recovery it frees everything,
 * fills the heap, and compares with a twin that did not crash: see fill.h. This sees space that
 * ct_walk knows nothing of.
 *
 * Two heaps that have lost nothing can still differ, because one keeps a block for a size class
 * that the other has given back. So objects of each size are counted, and a difference is a loss
 * only if what is missing at some sizes is not made up for at others.
 *
 * Of a heap that is large or grows, only the part that the workload used is filled.
 */
#ifndef CAPACITY_H
#define CAPACITY_H

/* Judge the present image, from the worker, and add the verdicts to recovery_outcome. */
void capacity_judge(void);

#endif
