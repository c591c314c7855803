/* The validity walk, which verifies the invariants in layout.h.
 *
 * It trusts nothing in the heap. An address-ordered link is followed only forwards and within the
 * mapping, and a free-list link only to a free block that the first pass has found.
 */
#include <stdio.h>
#include <stdlib.h>

#include "heap.h"

enum {
    MESSAGE_BYTES = 128,
    FIRST_CAPACITY = 32
};

/* The free blocks on the address-ordered list, in that order. */
struct census {
    const struct block **blocks;
    size_t count;
    size_t capacity;
};

static char message[MESSAGE_BYTES];

static const char *block_problem(const struct block *block, const char *problem) {
    size_t offset = bytes_between(pma_heap.header, block);
    snprintf(message, sizeof message, "the block at heap+0x%zx %s", offset, problem);
    return message;
}

static const char *list_problem(unsigned size_class, const char *problem) {
    snprintf(message, sizeof message, "free list %u %s", size_class, problem);
    return message;
}

static bool census_add(struct census *census, const struct block *block) {
    if (census->count == census->capacity) {
        size_t capacity = census->capacity == 0 ? FIRST_CAPACITY : 2 * census->capacity;
        const struct block **blocks = realloc(census->blocks, capacity * sizeof *blocks);
        if (blocks == NULL) {
            return false;
        }
        census->blocks = blocks;
        census->capacity = capacity;
    }
    census->blocks[census->count++] = block;
    return true;
}

static bool census_has(const struct census *census, const struct block *block) {
    size_t low = 0;
    size_t high = census->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (census->blocks[middle] == block) {
            return true;
        }
        if ((uintptr_t)census->blocks[middle] < (uintptr_t)block) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return false;
}

static const char *check_header(const struct header *header) {
    if (header->magic != HEAP_MAGIC) {
        return "the header has lost its magic number";
    }
    if (header->address != header || header->afirst != heap_first_block() ||
        header->bound != pma_heap.bound) {
        return "the header does not describe the mapping";
    }
    if (header->root != NULL && !heap_contains(header->root)) {
        return "the root points outside the heap";
    }
    return NULL;
}

static const char *check_free_block(const struct block *block, struct census *census) {
    if (block_follows_free(block)) {
        return block_problem(block, "is free, and so is the one before it");
    }
    if (*footer_before(block_next(block)) != block) {
        return block_problem(block, "is free, but its footer does not point to it");
    }
    return census_add(census, block) ? NULL : "there is too little memory to check the heap";
}

static const char *check_blocks(struct census *census) {
    const struct block *bound = pma_heap.bound;
    bool previous_is_free = false;
    for (const struct block *block = heap_first_block(); block != bound;
         block = block_next(block)) {
        if (!heap_is_valid_end(block, block_next(block), bound)) {
            return block_problem(block, "has no valid link to the next");
        }
        if (block_follows_free(block) != previous_is_free) {
            return block_problem(block, "is wrong about whether the one before it is free");
        }
        previous_is_free = !block_is_live(block);
        const char *problem = previous_is_free ? check_free_block(block, census) : NULL;
        if (problem != NULL) {
            return problem;
        }
    }
    return NULL;
}

/* The loop ends: each block entered points back to the one it was entered from, so the first to
 * be entered twice can only be the head. */
static const char *check_ring(const struct block *head, unsigned size_class,
                              const struct census *census, size_t *listed) {
    if (!census_has(census, head)) {
        return list_problem(size_class, "starts at something that is not a free block");
    }
    const struct block *block = head;
    do {
        const struct block *next = block->fnext;
        if (class_of(block_size(block)) != size_class) {
            return block_problem(block, "is on the free list of another size");
        }
        if (!census_has(census, next)) {
            return block_problem(block, "links to something that is not a free block");
        }
        if (next->fprev != block) {
            return block_problem(next, "does not link back along its free list");
        }
        if (block_next(block) == pma_heap.bound && next != head) {
            return block_problem(block, "is the wilderness, but is not last on its free list");
        }
        *listed += 1;
        block = next;
    } while (block != head);
    return NULL;
}

static const char *check_lists(const struct header *header, const struct census *census) {
    size_t listed = 0;
    for (unsigned size_class = 0; size_class < CLASS_COUNT; size_class++) {
        const struct block *head = header->free_lists[size_class];
        bool occupied = (header->occupied[size_class / WORD_BITS] & class_bit(size_class)) != 0;
        if (occupied != (head != NULL)) {
            return list_problem(size_class, "disagrees with the map of occupied lists");
        }
        const char *problem = occupied ? check_ring(head, size_class, census, &listed) : NULL;
        if (problem != NULL) {
            return problem;
        }
    }
    return listed == census->count ? NULL : "a free block is on no free list";
}

const char *pma_check(void) {
    if (!heap_require_open()) {
        return pma_strerror(PMA_NOT_OPEN);
    }
    struct census census = {NULL, 0, 0};
    const char *problem = check_header(pma_heap.header);
    if (problem == NULL) {
        problem = check_blocks(&census);
    }
    if (problem == NULL) {
        problem = check_lists(pma_heap.header, &census);
    }
    free(census.blocks);
    return problem;
}
