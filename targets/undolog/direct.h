/* What direct.c shares with the benchmark of recovery. */
#ifndef UNDOLOG_DIRECT_H
#define UNDOLOG_DIRECT_H

#include "pool.h"

/* Make a free block's link to the head of `list` durable. Returns the word that then pushes the
 * block. A link means nothing until the list leads to it, so it needs no log. */
uint64_t undolog_link_to_list(struct undolog_header *heap, const struct undolog_free_list *list,
                              PP block);

#endif
