/* Spreads the time that is left over the whole of a trace, so that a long creation, or any other
 * one part, cannot use it all up.
 *
 * The trace is cut into sections at each open, step and close, and each section gets an equal
 * share. Exploring that has fallen behind skips crash points until it has caught up. That only
 * begins once a quarter of the time is gone, so a workload that fits is explored in full.
 */
#ifndef PACE_H
#define PACE_H

#include "base/base.h"

void pace_init(void);

/* Start at the image's present position. With `keeps_some`, time is left over for further crashes.
 */
void pace_begin(bool keeps_some);

/* Whether the image's present position should have been reached earlier. */
bool pace_is_behind(void);

#endif
