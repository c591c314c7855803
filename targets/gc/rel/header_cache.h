/* Speeds up finding a block's header, by remembering the addresses of the headers that were looked
 * up last.
 *
 * A thread that marks or has free lists has a cache of its own; the others share a global one.
 * Freeing a chunk tells no cache: a hit counts only if the header still describes that block.
 */
#ifndef MAK_HEADER_CACHE_H
#define MAK_HEADER_CACHE_H

#include "../heap.h"

/* mak_header_of_object and mak_mapped_header, through a cache. */
struct mak_header *mak_cached_header_of_object(const void *object);
struct mak_header *mak_cached_mapped_header(size_t block);

/* Empty every cache, before a heap is opened at what may be another address. */
void mak_header_caches_forget(void);

#endif
