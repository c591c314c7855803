/* Counts the stores, flushes and fences that each call path of the target made during the present
 * request. Python turns the counts into warnings, and into the list of what `crashtest mutate`
 * drops. */
#ifndef SITE_USES_H
#define SITE_USES_H

#include "base/base.h"
#include <stdio.h>

void site_uses_init(void);
void site_uses_clear(void);

/* `wasted` is a flush of clean lines or of no heap at all, or a fence with nothing to order. */
void site_uses_add(uint32_t site, enum event_kind kind, bool wasted);

uint32_t site_uses_count(void);
void site_uses_write(FILE *stream);

#endif
