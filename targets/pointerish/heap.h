/* What the files of the library share: the open heap, and checks of addresses against it. */
#ifndef PMA_HEAP_H
#define PMA_HEAP_H

#include "errors.h"
#include "layout.h"
#include "pma.h"

/* The mapping as this process made it. Unlike the header's copy, damage cannot change it. */
struct heap {
    struct header *header; /* NULL while no heap is open. */
    struct block *bound;
};

extern struct heap pma_heap;

static inline bool heap_require_open(void) {
    if (pma_heap.header == NULL) {
        pma_fail(PMA_NOT_OPEN);
        return false;
    }
    return true;
}

static inline struct block *heap_first_block(void) {
    return (struct block *)(pma_heap.header + 1);
}

static inline bool heap_contains(const void *pointer) {
    uintptr_t address = (uintptr_t)pointer;
    return address >= (uintptr_t)heap_first_block() && address < (uintptr_t)pma_heap.bound;
}

/* Whether `block` can end at `end`. If so, `end` is `bound` or has room for a block. */
static inline bool heap_is_valid_end(const struct block *block, const struct block *end,
                                     const struct block *bound) {
    uintptr_t address = (uintptr_t)end;
    return address % WORD_BYTES == 0 && address >= (uintptr_t)block + MIN_BLOCK_BYTES &&
           (end == bound || address <= (uintptr_t)bound - MIN_BLOCK_BYTES);
}

#endif
