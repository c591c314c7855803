/* Goes through the places in the trace at which a crash is worth trying, and at each through the
 * images that the search asks for.
 *
 * A crash could come before any event, but most of those add nothing. The set of possible images
 * only grows until a flush or fence makes something durable, and the set of right outcomes only
 * grows as operations begin. So it is enough to crash just before those events, and only if
 * something has changed since the last crash point. Which of those points are taken is up to
 * choosers.h.
 */
#ifndef POINTS_H
#define POINTS_H

#include "explore/exploration.h"

void points_init(void);

/* Start at the present position of the image. */
void points_begin(const struct exploration *how);

/* Go to the next image, if there is one. */
bool points_next_image(void);

#endif
