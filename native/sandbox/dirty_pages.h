/* Finding the stores of code that has no hooks. The heap is mapped read-only, the first store to a
 * page makes it writable and dirty, and the recorder compares dirty pages with the shadow. All of
 * this does nothing unless a trace is being recorded by comparison. */
#ifndef DIRTY_PAGES_H
#define DIRTY_PAGES_H

#include "base/base.h"

void dirty_pages_protect(char *start, size_t size, int protection);
void dirty_pages_forget(char *start, size_t size);

/* Whether a segmentation fault at this address was only such a first store. */
bool dirty_pages_fault(void *address);

/* Call `compare` on each dirty page. It returns whether the page had changed. */
void dirty_pages_each(bool (*compare)(char *start, size_t size));

#endif
