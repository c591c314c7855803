/* Allocation and deallocation of objects of any size. */
#ifndef MAK_OBJECT_H
#define MAK_OBJECT_H

#include "heap.h"

/* The bytes that a request for `size` occupies; 0 if that overflows. */
size_t mak_object_bytes(size_t size);

/* An object whose bytes from `size` on are zero. NULL if the heap is full, is not online, or has
 * the other addressing. */
void *mak_allocate(size_t size, enum mak_addressing addressing);

/* How the header of an object that the caller owns is found. */
typedef struct mak_header *mak_header_lookup(const void *object);

/* Ignored for NULL, and offline, where the collector decides what is free. */
void mak_deallocate(void *object, mak_header_lookup *header_of);

/* The same, unless frees are deferred: then the object goes to the callback. */
void mak_deallocate_or_defer(void *object, mak_header_lookup *header_of);

/* Whether an object of `object_bytes` can be given the size `size` where it is. */
bool mak_can_resize_in_place(size_t object_bytes, size_t size);

/* The bytes of an object that are its owner's. */
static inline size_t mak_usable_bytes(const struct mak_header *header) {
    return header->core.size - (mak_heap.addressing == MAK_RELATIVE ? sizeof(mak_type) : 0);
}

#endif
