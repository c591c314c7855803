/* The horizon is a later point of the trace, no further than the start of the next op. Up to there,
 * only two kinds of byte can differ from one image to another: those of stores above their floors,
 * and those of the stores in between. This marks the second kind in the shadow, so that reads of
 * them are watched too. */
#ifndef HORIZON_H
#define HORIZON_H

#include "base/base.h"

void horizon_init(void);

/* Set it, as far from the present position as is cheap. There is none if no further crash point
 * would lie before it. */
void horizon_set(void);
void horizon_clear(void);

/* Whether there is one, and the present position has not passed it. */
bool horizon_is_ahead(void);

#endif
