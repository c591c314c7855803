/* Goes on using the heap after a recovery, to check the property `disjoint`: further allocations
 * and frees must neither return a reachable object nor damage one. */
#ifndef FURTHER_USE_H
#define FURTHER_USE_H

#include "base/base.h"
#include "drive/kind.h"

void further_use_init(void);

/* Call first in each recovery. The references that allocations return are stirred into `digest`,
 * and a function that returns false has filled in `finding`. */
void further_use_begin(uint64_t *digest, struct finding *finding);

/* Allocate before anything has been read; and later, once contents_check_disjoint has run, see that
 * this space was not in use. */
void further_use_allocate_blindly(void);
bool further_use_place_probes(void);

/* Free the newest reachable object, unless one has been freed. */
void further_use_free_reachable(void);

/* Allocate and free, and do so again if the target's own threads have work to do. At DEPTH_DEEP it
 * goes on to allocate hundreds of objects of each recent size. */
bool further_use_run(enum depth depth);

/* Free what that allocated. Returns the reachable object that it freed, or 0. */
uint32_t further_use_free_own(void);

#endif
