/* Fills a free list from a block, and gives back part of a list that is too long. It turns marks
 * into addresses and back, which needs no class's lock. The caller has the list to itself. */
#ifndef MAK_FREE_LIST_H
#define MAK_FREE_LIST_H

#include "size_class.h"

/* Fill an empty list from one block. False if the heap is full. */
bool mak_free_list_refill(struct mak_size_class *size_class, struct mak_free_list *list);

/* Give all but the `keep` newest objects back to their blocks. */
void mak_free_list_truncate(struct mak_free_list *list, uint32_t keep);

/* All threads share one list for each medium size. These take its lock. */

void *mak_medium_allocate(size_t object_bytes);
void mak_medium_free(void *object, size_t object_bytes);
void mak_medium_drain(void);

#endif
