/* Getting chunks back. The caller holds the gate alone, so no transaction is half written. */
#ifndef LOGSTRUCT_CLEANER_H
#define LOGSTRUCT_CLEANER_H

#include "heap.h"

enum {
    LS_CLEANER_CHUNKS = 1, /* what only the cleaner may take: a victim's copy fits in one chunk */
    LS_EVERYTHING = 100
};

/* Drop the chunks that hold nothing live, and copy those that are at most `percent` live. */
void ls_cleaner_run(struct ls_heap *heap, unsigned percent);

/* Clean ever fuller chunks until the entries fit, or the heap is packed. */
void ls_cleaner_make_room(struct ls_heap *heap, const struct ls_logs *logs,
                          const struct ls_entries *lists);

/* The charge up to which cleaning can always make room, for pieces of the present sizes. The caller
 * holds the heap's lock, and needs no gate. */
uint64_t ls_cleaner_capacity(const struct ls_heap *heap);

#endif
