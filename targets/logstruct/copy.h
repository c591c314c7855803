/* Empties one chunk, the victim, and releases it, while other threads read and commit.
 *
 * The copies form one transaction, whose version was taken before the victim was read. Every commit
 * that the copies may have missed has a later version, and so prevails over them, both in the map
 * and in recovery. */
#ifndef LOGSTRUCT_COPY_H
#define LOGSTRUCT_COPY_H

#include "heap.h"

/* The caller has the cleaner's turn. It closed the victim and took `version` while it held the
 * whole gate. Returns false, having changed nothing, if there are too few chunks for the copies. */
bool ls_copy_out(struct ls_heap *heap, struct ls_chunk *victim, uint64_t version);

#endif
