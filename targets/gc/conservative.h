/* The conservative tracer: every aligned word that points at or into an object is a reference. */
#ifndef MAK_CONSERVATIVE_H
#define MAK_CONSERVATIVE_H

#include "mark.h"

void mak_trace_conservatively(struct mak_marker *marker, struct mak_span span);

#endif
