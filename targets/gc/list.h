/* Doubly linked lists of chunk headers. Headers are named by number, and a list by the number of
 * its first header. */
#ifndef MAK_LIST_H
#define MAK_LIST_H

#include "heap.h"

static inline void mak_list_push(uint32_t *list, struct mak_header *header) {
    uint32_t number = mak_header_number(header);
    uint32_t first = *list;
    header->next = first;
    header->previous = MAK_NO_HEADER;
    if (first != MAK_NO_HEADER) {
        mak_header(first)->previous = number;
    }
    *list = number;
}

static inline void mak_list_remove(uint32_t *list, const struct mak_header *header) {
    uint32_t next = header->next;
    uint32_t previous = header->previous;
    if (previous == MAK_NO_HEADER) {
        *list = next;
    } else {
        mak_header(previous)->next = next;
    }
    if (next != MAK_NO_HEADER) {
        mak_header(next)->previous = previous;
    }
}

/* NULL if the list is empty. */
static inline struct mak_header *mak_list_pop(uint32_t *list) {
    if (*list == MAK_NO_HEADER) {
        return NULL;
    }
    struct mak_header *header = mak_header(*list);
    mak_list_remove(list, header);
    return header;
}

#endif
