/* Allocation and deallocation of objects of any size. */
#ifndef MAK_OBJECT_H
#define MAK_OBJECT_H

#include <stddef.h>

/* The bytes that a request for `size` occupies; 0 if that overflows. */
size_t mak_object_bytes(size_t size);

/* An object whose bytes from `size` on are zero. NULL if the heap is full or not online. */
void *mak_allocate(size_t size);

/* Ignored offline, where the collector decides what is free. */
void mak_deallocate(void *object);

#endif
