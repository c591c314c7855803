/* Lets a search look past the failures that it has found, to others that they would hide.
 *
 * A failure that needs some store to be lost is excused by making that store durable at once. That
 * leaves fewer images, each of which is still one that the crash model allows. A failure that needs
 * no loss has a window, a run of crash points between two stores. explore/windows.h excuses those.
 */
#ifndef EXCUSES_H
#define EXCUSES_H

#include "base/base.h"

void excuses_init(void);

/* Where to put those of a new request. */
struct excuse *excuses_load(uint32_t count);
bool excuses_exist(void);

/* Whether this event is a store that is never lost, or the first word of one. */
bool excuses_keep(uint32_t event);

/* The same for the first event of a change to a directory or to a size. */
bool excuses_keep_change(uint32_t event);

/* The properties that may break in a window which has this point: a mask. They are those of the
 * target's nearest stores on either side. */
uint32_t excuses_near(uint32_t point);

#endif
