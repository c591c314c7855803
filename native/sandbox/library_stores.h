/* Remembers which of the target's calls made a system library store to the heap.
 *
 * Such a store has no hook, and a comparison finds it only at some later event, whose source line
 * is innocent. But the store traps (see dirty_pages.h), and the stack at that moment shows the
 * call. Only the requests that make reports collect these stacks. */
#ifndef LIBRARY_STORES_H
#define LIBRARY_STORES_H

#include "base/base.h"
#include <ucontext.h>

/* A store to this address has trapped. */
void library_stores_note(const void *address, ucontext_t *context);

/* The site of the noted store that is nearest to an address in the same page, or 0. */
uint32_t library_stores_site_near(const void *address);

/* The comparison is done. */
void library_stores_forget(void);

#endif
