/* The conservative tracer: every aligned word that points at or into an object is a reference. */
#ifndef MAK_CONSERVATIVE_H
#define MAK_CONSERVATIVE_H

#include "mark.h"

extern const struct mak_tracer mak_conservative_tracer;

#endif
