/* The engine's own memory. It never comes from the heap under test, and is never given back.
 *
 * Target code runs only in the worker's children, and a child may die at any moment. So whatever
 * must outlive a child is kept in shared memory, and the next process carries on from it.
 */
#ifndef MEMORY_H
#define MEMORY_H

#include "base/base.h"

/* Zeroed memory that the worker and its children share. Only touched pages cost anything. */
void *share(size_t bytes);

/* The same, but each process has a copy of its own. */
void *reserve(size_t bytes);

/* All shared memory is one file. A process that is no child of the worker can borrow it, and then
 * gets the same pointers as the worker did by calling share() in the same order. */
int memory_shared_descriptor(void);
void memory_borrow_shared(int descriptor);
bool memory_is_borrowed(void);

/* Call before writing to shared memory. A child's first read of it maps the pages around too, where
 * a write would map just one. */
static inline void fault_around(const void *address) {
    (void)*(const volatile char *)address;
}

#endif
