/* Decides when cleaning happens, and runs it on a thread of the heap's own. That thread starts when
 * there is first work for it. */
#ifndef LOGSTRUCT_BACKGROUND_H
#define LOGSTRUCT_BACKGROUND_H

#include "heap.h"

void ls_background_init(struct ls_heap *heap);

/* Set off the cleaning that is due. The caller holds no lock. */
void ls_background_after_commit(struct ls_heap *heap, bool is_sweep_due, bool took_chunks);

/* Let the thread finish the chunk that it is on, and end it. */
void ls_background_stop(struct ls_heap *heap);

#endif
