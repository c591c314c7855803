/* Works out, in volatile memory, where each run of superblocks starts and which small blocks are
 * free. No other thread may be using the heap.
 *
 * The heap records free blocks only in lists, some far from the block's superblock, so both the
 * walk and the check start from this census. It trusts nothing past the header's first line.
 */
#ifndef UNDOLOG_CENSUS_H
#define UNDOLOG_CENSUS_H

#include "layout.h"

enum {
    UNDOLOG_BLOCKS_PER_WORD = 64
};

struct undolog_census {
    struct undolog_header *heap;
    size_t superblock_count; /* from offset 0 to the first superblock of the last run */
    size_t listed_run_count; /* runs that belong on a list */

    /* For each superblock: NULL unless a run starts there. For a small superblock, it points to
     * one bit a block, set if the block is free. */
    uint64_t **free_bits;
};

/* Returns NULL, or what is wrong. Discard the census in either case. */
const char *undolog_census_take(struct undolog_census *census, struct undolog_header *heap);
void undolog_census_discard(struct undolog_census *census);

/* The `free_bits` of the run that starts at `run`, or NULL if none does. */
static inline uint64_t *undolog_census_find(const struct undolog_census *census, PP run) {
    size_t index = run / UNDOLOG_SUPERBLOCK_BYTES;
    if (run % UNDOLOG_SUPERBLOCK_BYTES != 0 || index >= census->superblock_count) {
        return NULL;
    }
    return census->free_bits[index];
}

/* A word in which the lowest `count` bits are set, or all if it has fewer. */
static inline uint64_t undolog_low_bits(uint32_t count) {
    return count < UNDOLOG_BLOCKS_PER_WORD ? (UINT64_C(1) << count) - 1 : UINT64_MAX;
}

#endif
