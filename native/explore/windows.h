/* Excuses the images in the windows of known failures.
 *
 * A window opens at an image that fails beside an excused store. It stays open for as long as each
 * crash point has an image that fails, and at most until no op is in flight. Within it, only the
 * properties that the excuse names may break, and only in the way that it names.
 */
#ifndef WINDOWS_H
#define WINDOWS_H

#include "base/base.h"

void windows_init(void);
void windows_begin_leg(void);

/* Call for each image of a leg, in order. Whatever a known failure explains is taken out of its
 * outcome. Returns whether anything was. */
bool windows_excuse_image(void);

#endif
