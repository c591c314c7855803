/* Goes on using the heap after a recovery, to check the property `disjoint`: further allocations
 * and frees must neither return a reachable object nor damage one. */
#ifndef FURTHER_USE_H
#define FURTHER_USE_H

#include "base/base.h"

void further_use_init(void);

/* If `deep`, it goes on to allocate hundreds of objects of each recent size. The references that
 * were returned are stirred into `digest`. Returns false with a finding. */
bool further_use_run(bool deep, uint64_t *digest, struct finding *finding);

/* Free what that allocated. Returns the reachable object that it freed, or 0. */
uint32_t further_use_free_own(void);

#endif
