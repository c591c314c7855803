/* Finds the stores of code that has no hooks, such as that of the C++ library. The heap is mapped
 * read-only, so the first store to a page traps. That page is then made writable and listed as
 * dirty, and the recorder compares the dirty pages with the shadow to see what changed. */
#ifndef DIRTY_PAGES_H
#define DIRTY_PAGES_H

#include "base/base.h"

/* The rest does nothing in a process that has not enabled it. */
void dirty_pages_enable(bool enable);

void dirty_pages_protect(char *start, size_t size, int protection);
void dirty_pages_forget(char *start, size_t size);

/* Make the next store to each page trap, even if the page is dirty. */
void dirty_pages_trap_again(void);

/* Whether a segmentation fault at this address was only such a first store. */
bool dirty_pages_fault(void *address);

/* Call `compare` on each dirty page. It returns whether the page had changed. */
void dirty_pages_each(bool (*compare)(char *start, size_t size));

#endif
