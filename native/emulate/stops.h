/* Lists where threads gave way to others, for the report of a race.
 *
 * These are no events, since the points of a trace must be the same with and without a report. */
#ifndef STOPS_H
#define STOPS_H

#include "base/base.h"
#include <stdio.h>

void stops_init(void);

/* At the start of a request; and of a session, which may take the place of a longer one. */
void stops_clear(void);
void stops_begin_session(void);

/* The running thread's site. Unless a workload is recorded for a report, it is 0, and nothing is
 * added. */
uint32_t stops_site_here(void);
void stops_add(enum stop_kind kind, uint32_t site);

uint32_t stops_count(void);
void stops_write(FILE *stream);

#endif
