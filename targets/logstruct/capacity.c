#include "capacity.h"

enum {
    /* The cleaner's own, the end of its log, and one for each log of a committing thread. */
    RESERVED_CHUNKS = LS_CLEANER_CHUNKS + 1 + (LS_KINDS - 1),
    /* Packing leaves two padded preambles for each chunk. */
    PACKED_BYTES = LS_BLOCKS_END - LS_FIRST_BLOCK - 2 * (sizeof(struct ls_block) + LS_WORD_BYTES)
};

/* It also leaves an end that is too short for the next piece. No piece is the next one twice, so
 * the ends add up to less than the largest pieces do, taking one for each chunk. */
uint64_t ls_capacity(const struct ls_heap *heap) {
    uint64_t chunks = heap->chunk_count - RESERVED_CHUNKS;
    uint64_t capacity = chunks * PACKED_BYTES;
    for (unsigned region = LS_PIECE_REGION; region >= LS_FIRST_REGION; region--) {
        uint64_t ends = heap->pieces[region] < chunks ? heap->pieces[region] : chunks;
        capacity -= ends * (LS_ENTRY_HEADER_BYTES + (UINT64_C(1) << region));
        chunks -= ends;
    }
    return capacity;
}
