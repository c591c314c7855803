/* Which pages the target has locked in memory. None is really locked, but Linux refuses an msync
 * with MS_INVALIDATE of such a page, and then writes nothing back. */
#ifndef LOCKED_PAGES_H
#define LOCKED_PAGES_H

#include "base/base.h"

void locked_pages_add(const void *address, size_t size);
void locked_pages_remove(const void *address, size_t size);
void locked_pages_clear(void);
bool locked_pages_touch(const void *address, size_t size);

#endif
