/* malloc, calloc, realloc and free: splitting blocks, and coalescing them at once. */
#include <string.h>

#include "free_list.h"
#include "heap.h"

/* The size of the block for an object. A size that would overflow gives one that no heap has. */
static size_t block_bytes_for(size_t size) {
    if (size > PTRDIFF_MAX) {
        return PTRDIFF_MAX;
    }
    size_t rounded = (size + WORD_BYTES - 1) / WORD_BYTES * WORD_BYTES;
    size_t block_bytes = WORD_BYTES + rounded;
    return block_bytes < MIN_BLOCK_BYTES ? MIN_BLOCK_BYTES : block_bytes;
}

/* The block of `object`, or NULL if that is plainly not a live object. */
static struct block *live_block_of(void *object) {
    if (!heap_require_open()) {
        return NULL;
    }
    struct block *block = (struct block *)((uintptr_t)object - WORD_BYTES);
    if ((uintptr_t)object % WORD_BYTES != 0 || !heap_contains(block) || !block_is_live(block) ||
        !heap_is_valid_end(block, block_next(block), pma_heap.bound)) {
        pma_fail(PMA_BAD_POINTER);
        return NULL;
    }
    return block;
}

/* Where `block` would end if it took in a free block that follows it. */
static struct block *end_with_free_successor(const struct header *header,
                                             const struct block *block) {
    struct block *next = block_next(block);
    return next == header->bound || block_is_live(next) ? next : block_next(next);
}

/* Take a free block that follows `block` off its list. Returns where the two end. */
static struct block *claim_free_successor(struct header *header, const struct block *block) {
    struct block *end = end_with_free_successor(header, block);
    if (end != block_next(block)) {
        free_list_remove(header, block_next(block));
    }
    return end;
}

/* Make a live block of `block_bytes` at the start of the space from `block` to `end`, which is on
 * no list. The rest is split off as a free block, unless it is too small to be one. */
static void carve(struct header *header, struct block *block, struct block *end,
                  size_t block_bytes) {
    uintptr_t flags = (block->anext & PREVIOUS_LIVE) | LIVE;
    if (bytes_between(block, end) - block_bytes >= MIN_BLOCK_BYTES) {
        struct block *rest = (struct block *)((char *)block + block_bytes);
        block->anext = (uintptr_t)rest | flags;
        free_list_add_space(header, rest, end);
        return;
    }
    block->anext = (uintptr_t)end | flags;
    if (end != header->bound) {
        end->anext |= PREVIOUS_LIVE;
    }
}

/* Tell the block at `end`, if there is one, that free space comes before it. */
static void mark_free_before(const struct header *header, struct block *end) {
    if (end != header->bound) {
        end->anext &= ~(uintptr_t)PREVIOUS_LIVE;
    }
}

static void release(struct header *header, struct block *block) {
    struct block *end = claim_free_successor(header, block);
    if (block_follows_free(block)) {
        /* This word is about to lie inside a free block, where a second free would believe it. */
        block->anext &= ~(uintptr_t)LIVE;
        block = *footer_before(block);
        free_list_remove(header, block);
    }
    free_list_add_space(header, block, end);
    mark_free_before(header, end);
}

static bool resize_in_place(struct header *header, struct block *block, size_t block_bytes) {
    if (bytes_between(block, end_with_free_successor(header, block)) < block_bytes) {
        return false;
    }
    struct block *end = claim_free_successor(header, block);
    mark_free_before(header, end);
    carve(header, block, end, block_bytes);
    return true;
}

void *pma_malloc(size_t size) {
    if (!heap_require_open()) {
        return NULL;
    }
    struct header *header = pma_heap.header;
    size_t block_bytes = block_bytes_for(size);
    struct block *block = free_list_find(header, block_bytes);
    if (block == NULL) {
        pma_fail(PMA_OUT_OF_MEMORY);
        return NULL;
    }
    free_list_remove(header, block);
    carve(header, block, block_next(block), block_bytes);
    return block_object(block);
}

void *pma_calloc(size_t count, size_t size) {
    size_t total;
    if (__builtin_mul_overflow(count, size, &total)) {
        total = SIZE_MAX;
    }
    void *object = pma_malloc(total);
    return object == NULL ? NULL : memset(object, 0, total);
}

void *pma_realloc(void *object, size_t size) {
    if (object == NULL) {
        return pma_malloc(size);
    }
    struct block *block = live_block_of(object);
    if (block == NULL) {
        return NULL;
    }
    if (size == 0) {
        release(pma_heap.header, block);
        return NULL;
    }
    if (resize_in_place(pma_heap.header, block, block_bytes_for(size))) {
        return object;
    }
    void *moved = pma_malloc(size);
    if (moved != NULL) {
        memcpy(moved, object, block_object_size(block));
        release(pma_heap.header, block);
    }
    return moved;
}

void pma_free(void *object) {
    struct block *block = object == NULL ? NULL : live_block_of(object);
    if (block != NULL) {
        release(pma_heap.header, block);
    }
}
