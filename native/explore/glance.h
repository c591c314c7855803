/* A glance at a workload crashes it at only a few points, which costs about as much as recording
 * it.
 *
 * Many bugs need a rare state of the heap, but then show after any crash. No new code need have
 * run, so nothing else would lead the search to them. The points are where the heap has the most
 * objects, somewhere in the last few ops, just before the last close, and after it.
 */
#ifndef GLANCE_H
#define GLANCE_H

#include "explore/exploration.h"

void glance_init(void);

/* Choose the points of the trace that has just been recorded. While a failure is shrunk, all of
 * those from the last few ops on are taken. */
void glance_begin(const struct exploration *how);

/* Whether to crash at the present point. */
bool glance_takes_point(void);

#endif
