/* Tells the collector where an object's references are, without knowing its type: every aligned
 * word that points at or into an object counts as one. */
#ifndef MAK_CONSERVATIVE_H
#define MAK_CONSERVATIVE_H

#include "mark.h"

extern const struct mak_tracer mak_conservative_tracer;

#endif
