/* The target's malloc under persistent_malloc = true, for a structure that takes its nodes from
 * malloc and means them to be persistent.
 *
 * The blocks come from one sparse file of the heap, which is always mapped at the same address.
 * This allocator stands for one that cannot fail in a crash. So it keeps nothing in the file but
 * the root, and it never uses a block twice: each session goes on where the one before stopped.
 *
 * It still gives what a real one may. A new block holds junk, durably, unless it is from calloc.
 * Freeing a block stores other junk over it, which a crash may keep or lose.
 */
#ifndef PERSISTENT_MALLOC_H
#define PERSISTENT_MALLOC_H

#include "base/base.h"

void persistent_malloc_init(void);

/* Before ct_open, and when the process is reset. They do nothing unless the manifest asks. */
void persistent_malloc_start(void);
void persistent_malloc_stop(void);
bool persistent_malloc_is_on(void);

void *persistent_malloc_allocate(size_t size, size_t alignment, bool zeroed);
void persistent_malloc_free(void *pointer);

bool persistent_malloc_owns(const void *pointer);

/* At least the size of a block, and no more than can be read. */
size_t persistent_malloc_bound(const void *pointer);

#endif
