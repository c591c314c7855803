/* Going through the images of a leg: its crash points, and at each the images that the search asks
 * for.
 *
 * The set of images only grows until a floor rises, and what recovery may show only grows as ops
 * begin. So it is enough to crash just before those, and only if something has changed since the
 * last crash point.
 */
#ifndef POINTS_H
#define POINTS_H

#include "base/base.h"

void points_init(void);

/* Start at the present position of the image. */
void points_begin(void);

/* Go to the next image, if there is one. */
bool points_next_image(void);

#endif
