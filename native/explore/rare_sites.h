/* Where recoveries are slow, or reads are not seen, few crash points can be tried. This file sees
 * to it that they include each call path of the target once, in each of the situations that
 * situation_of_store tells apart.
 */
#ifndef RARE_SITES_H
#define RARE_SITES_H

#include "explore/exploration.h"

void rare_sites_init(void);
void rare_sites_begin_workload(const struct exploration *how);

/* Whether to crash just before this event, as the first on its path. It then counts as tried. */
bool rare_sites_take(uint32_t event);

/* While a violation is being shrunk, only the path of its crash is taken, but every time. */
bool rare_sites_are_focused(void);

#endif
