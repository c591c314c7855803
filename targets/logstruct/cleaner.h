/* Frees chunks for reuse, copying out whatever is still live in them. The caller must hold
 * heap->gate exclusively, so that no transaction is half written. */
#ifndef LOGSTRUCT_CLEANER_H
#define LOGSTRUCT_CLEANER_H

#include "heap.h"

enum {
    LS_EVERYTHING = 100
};

/* Drop the chunks that hold nothing live, and copy those that are at most `percent` live. */
void ls_cleaner_run(struct ls_heap *heap, unsigned percent);

/* Clean ever fuller chunks until the entries fit, or the heap is packed. */
void ls_cleaner_make_room(struct ls_heap *heap, const struct ls_logs *logs,
                          const struct ls_entries *lists);

#endif
