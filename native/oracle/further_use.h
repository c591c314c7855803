/* Using the heap after a recovery: further allocations and frees must neither return a reachable
 * object nor damage one. */
#ifndef PROBE_H
#define PROBE_H

#include "base/base.h"

void probe_init(void);

/* A `deep` probe goes on to allocate hundreds of objects of each recent size. `digest` gets a hash
 * of the references that were returned. Returns false with a finding. */
bool probe_run(bool deep, uint64_t *digest, struct finding *finding);

/* Free what the probe allocated. Returns the reachable object that it freed, or 0. */
uint32_t probe_free_own(void);

#endif
