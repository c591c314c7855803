/* Says how much the heap may hold. An allocation past this limit is refused, so that the cleaner
 * can always make room for a commit by packing the live data. */
#ifndef LOGSTRUCT_CAPACITY_H
#define LOGSTRUCT_CAPACITY_H

#include "heap.h"

enum {
    LS_CLEANER_CHUNKS = 1 /* what only the cleaner may take: a victim's copy fits in one chunk */
};

/* The charge up to which cleaning can always make room, for pieces of the present sizes. The caller
 * holds the heap's lock, and needs no gate. */
uint64_t ls_capacity(const struct ls_heap *heap);

#endif
