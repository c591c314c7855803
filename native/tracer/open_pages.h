/* Pages of mapped files that a program can store to without a trap.
 *
 * Each has a copy, from which its changes are found by comparison. */
#ifndef TRACER_OPEN_PAGES_H
#define TRACER_OPEN_PAGES_H

#include "spaces.h"

void open_pages_begin(void);

/* Keeps the file that `path` leads to open, if this is its first mapping. */
void open_pages_note_file(uint32_t node, const char *path);
int open_pages_file(uint32_t node);

/* Call before the page at `address` is made writable. */
void open_pages_add(struct space *space, const struct region *region, uint64_t address);
size_t open_pages_count(void);

/* Logs the changes in the pages that were added since there were `count`, and forgets them. */
void open_pages_take_back(size_t count);

/* Logs the changes in all of them, as one operation. Then forgets those of spaces that have no open
 * pages any more, or no threads. */
void open_pages_compare(void);

#endif
