/* The free lists, one for each size class. The functions are inline because every allocation and
 * free goes through them. */
#ifndef PMA_FREE_LIST_H
#define PMA_FREE_LIST_H

#include "layout.h"

/* Blocks go to the front, but the wilderness to the back: it is the last to be drawn on, which
 * keeps the file sparse. */
static inline void free_list_insert(struct header *header, struct block *block) {
    unsigned size_class = class_of(block_size(block));
    struct block *head = header->free_lists[size_class];
    if (head == NULL) {
        block->fprev = block;
        block->fnext = block;
        header->free_lists[size_class] = block;
        header->occupied[size_class / WORD_BITS] |= class_bit(size_class);
        return;
    }
    struct block *tail = head->fprev;
    block->fprev = tail;
    block->fnext = head;
    tail->fnext = block;
    head->fprev = block;
    if (block_next(block) != header->bound) {
        header->free_lists[size_class] = block;
    }
}

static inline void free_list_remove(struct header *header, struct block *block) {
    unsigned size_class = class_of(block_size(block));
    struct block *previous = block->fprev;
    struct block *next = block->fnext;
    if (next == block) {
        header->free_lists[size_class] = NULL;
        header->occupied[size_class / WORD_BITS] &= ~class_bit(size_class);
        return;
    }
    previous->fnext = next;
    next->fprev = previous;
    if (header->free_lists[size_class] == block) {
        header->free_lists[size_class] = next;
    }
}

static inline struct block *free_list_first_fit(struct block *head, size_t block_bytes) {
    if (head == NULL) {
        return NULL;
    }
    struct block *block = head;
    do {
        if (block_size(block) >= block_bytes) {
            return block;
        }
        block = block->fnext;
    } while (block != head);
    return NULL;
}

/* The head of the first list that is not empty, from `size_class` upwards, or NULL. */
static inline struct block *free_list_first_from(const struct header *header, unsigned size_class) {
    while (size_class < CLASS_COUNT) {
        uint64_t classes = header->occupied[size_class / WORD_BITS] >> (size_class % WORD_BITS);
        if (classes != 0) {
            return header->free_lists[size_class + (unsigned)__builtin_ctzll(classes)];
        }
        size_class += WORD_BITS - size_class % WORD_BITS;
    }
    return NULL;
}

/* A free block of at least `block_bytes`, from the smallest class that has one, or NULL. */
static inline struct block *free_list_find(const struct header *header, size_t block_bytes) {
    unsigned size_class = class_of(block_bytes);
    struct block *block = free_list_first_fit(header->free_lists[size_class], block_bytes);
    return block != NULL ? block : free_list_first_from(header, size_class + 1);
}

/* Make the space from `block` to `end` one free block. No free block may touch it. */
static inline void free_list_add_space(struct header *header, struct block *block,
                                       struct block *end) {
    block->anext = (uintptr_t)end | PREVIOUS_LIVE;
    *footer_before(end) = block;
    free_list_insert(header, block);
}

#endif
