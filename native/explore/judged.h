/* Remembers the recoveries that passed since the horizon was set, so that none is run twice.
 *
 * Consecutive crash points of one op share many images, and the checks ask the same of all of them.
 * A recovery and its checks depend on nothing but the bytes that they read. So if an image agrees
 * with an earlier one in every byte that was read then, and that can have changed since, its
 * recovery would make the same reads and pass in the same way.
 *
 * Once the only op in flight has ended, the checks ask more: that it shows, and has leaked nothing.
 * A recovery that found it so still stands.
 *
 * A recovery also depends on the files' names and sizes. Under disk those differ among the images
 * of a point, so each outcome of a loss has its own memory.
 */
#ifndef JUDGED_H
#define JUDGED_H

#include "base/base.h"

void judged_init(void);

/* A new crash point has been reached. */
void judged_enter_point(void);

/* No further one will be, or the trace is about to change. */
void judged_forget(void);

/* If the present image is known to pass, give it its outcome and tell the search of its reads. */
bool judged_recall(void);

/* The present image has had its recovery, which broke nothing that is sought. */
void judged_remember(void);

#endif
