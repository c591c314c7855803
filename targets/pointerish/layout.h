/* The persistent layout of a pointerish heap.
 *
 *     file        | header | block | block | ... | block |
 *     live block  | anext | object ...                            |
 *     free block  | anext | fprev | fnext | unused ...   | footer |
 *
 * Glossary
 *     block       a run of 8-byte words, live (it holds an object) or free
 *     anext       the address just beyond a block, with two flags in its low bits
 *     bound       the address just beyond the file
 *     footer      the last word of a free block, which points to its first
 *     class       a range of block sizes that share a free list
 *     wilderness  the last block, if it is free; it holds all that was never allocated
 *
 * Invariants, which hold between calls and which pma_check verifies
 *     1. The blocks tile the file from `afirst` to `bound`; none is under MIN_BLOCK_BYTES.
 *     2. PREVIOUS_LIVE is clear exactly when there is a block before and it is free.
 *     3. No two free blocks are adjacent.
 *     4. Each free block has a footer and is on the list of its class, once. Lists hold no more.
 *     5. A free list is a doubly linked ring. The wilderness is the last of its ring.
 *     6. A class's bit in `occupied` is set exactly when its list is not empty.
 *     7. The root is null or points into the blocks.
 *
 * It follows that a heap with no live block has exactly the metadata of a new one.
 * Nothing orders the stores within a call, so a crash inside one may break any of these.
 */
#ifndef PMA_LAYOUT_H
#define PMA_LAYOUT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "persist.h"

#define HEAP_MAGIC UINT64_C(0x3170616568616d70)       /* "pmaheap1" */
#define FORMATTING_MAGIC UINT64_C(0x3074696e69616d70) /* "pmainit0" */

enum {
    WORD_BYTES = 8,
    MIN_BLOCK_BYTES = 4 * WORD_BYTES
};

/* The flags in `anext`. */
enum {
    LIVE = 1,
    PREVIOUS_LIVE = 2,
    FLAG_MASK = LIVE | PREVIOUS_LIVE
};

/* Each size below 512 bytes has a class to itself. From there each doubling has four classes,
 * and the last class takes all that is larger. */
enum {
    EXACT_LIMIT_LOG2 = 9,
    EXACT_LIMIT_BYTES = 1 << EXACT_LIMIT_LOG2,
    EXACT_CLASSES = (EXACT_LIMIT_BYTES - MIN_BLOCK_BYTES) / WORD_BYTES,
    CLASSES_PER_DOUBLING_LOG2 = 2,
    CLASSES_PER_DOUBLING = 1 << CLASSES_PER_DOUBLING_LOG2,
    CLASS_COUNT = 128,
    WORD_BITS = 64,
    OCCUPIED_WORDS = CLASS_COUNT / WORD_BITS
};

struct block {
    uintptr_t anext;
    struct block *fprev; /* In a live block the object starts here. */
    struct block *fnext;
};

struct header {
    uint64_t magic;
    struct header *address; /* Where the file must be mapped. */
    struct block *afirst;
    struct block *bound;
    void *root;
    uint64_t reserved;
    uint64_t occupied[OCCUPIED_WORDS];
    struct block *free_lists[CLASS_COUNT];
};

_Static_assert(sizeof(void *) == WORD_BYTES, "a pointer is one word");
_Static_assert(FLAG_MASK < (int)WORD_BYTES, "the flags fit below an aligned address");
_Static_assert(sizeof(struct block) + WORD_BYTES == MIN_BLOCK_BYTES, "any block can be freed");
_Static_assert(offsetof(struct header, free_lists) == PERSIST_LINE_BYTES, "one line, then lists");
_Static_assert(sizeof(struct header) % PERSIST_LINE_BYTES == 0, "the blocks start on a line");
_Static_assert(sizeof(struct header) + MIN_BLOCK_BYTES <= 4096, "one page makes a heap");

static inline bool block_is_live(const struct block *block) {
    return (block->anext & LIVE) != 0;
}

static inline bool block_follows_free(const struct block *block) {
    return (block->anext & PREVIOUS_LIVE) == 0;
}

static inline struct block *block_next(const struct block *block) {
    return (struct block *)(block->anext & ~(uintptr_t)FLAG_MASK);
}

static inline size_t bytes_between(const void *start, const void *end) {
    return (uintptr_t)end - (uintptr_t)start;
}

static inline size_t block_size(const struct block *block) {
    return bytes_between(block, block_next(block));
}

static inline void *block_object(struct block *block) {
    return (char *)block + WORD_BYTES;
}

static inline size_t block_object_size(const struct block *block) {
    return block_size(block) - WORD_BYTES;
}

/* The footer of the free block that ends at `end`. */
static inline struct block **footer_before(const struct block *end) {
    return (struct block **)end - 1;
}

static inline unsigned floor_log2(size_t value) {
    return WORD_BITS - 1 - (unsigned)__builtin_clzl(value);
}

static inline unsigned class_of(size_t block_bytes) {
    if (block_bytes < EXACT_LIMIT_BYTES) {
        return (unsigned)(block_bytes - MIN_BLOCK_BYTES) / WORD_BYTES;
    }
    unsigned log2 = floor_log2(block_bytes);
    unsigned step = (block_bytes >> (log2 - CLASSES_PER_DOUBLING_LOG2)) % CLASSES_PER_DOUBLING;
    unsigned size_class = EXACT_CLASSES + (log2 - EXACT_LIMIT_LOG2) * CLASSES_PER_DOUBLING + step;
    return size_class < CLASS_COUNT ? size_class : CLASS_COUNT - 1;
}

/* A class's bit, within the word `size_class / WORD_BITS` of `occupied`. */
static inline uint64_t class_bit(unsigned size_class) {
    return UINT64_C(1) << (size_class % WORD_BITS);
}

#endif
