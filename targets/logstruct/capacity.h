/* Says how much the heap may hold, and how many chunks are kept free. An allocation past the limit
 * is refused, so that the cleaner can always make room for a commit by packing the live data. */
#ifndef LOGSTRUCT_CAPACITY_H
#define LOGSTRUCT_CAPACITY_H

#include "heap.h"

enum {
    /* The bytes of pieces that packing gets into a chunk at the least. Beside them are two padded
     * preambles, the second header of a split piece, and an end too short for a head. */
    LS_PACKED_BYTES = LS_BLOCKS_END - LS_FIRST_BLOCK -
        2 * (sizeof(struct ls_block) + LS_WORD_BYTES - 1) - 2 * LS_ENTRY_HEADER_BYTES
};

/* The free chunks that only the cleaner may take. */
uint64_t ls_cleaner_chunks(const struct ls_heap *heap);

/* The free chunks beyond those that the cleaner tries to keep ready for commits. */
uint64_t ls_cushion_chunks(const struct ls_heap *heap);

/* The charge up to which cleaning can always make room. */
uint64_t ls_capacity(const struct ls_heap *heap);

#endif
