/* Tracks which versions of the tree are being read, so that the writer does not reuse a page that a
 * reader still needs. The table is in volatile memory, and takes no lock. */
#ifndef COW_READERS_H
#define COW_READERS_H

#include <stdbool.h>

#include "layout.h"

/* Make a durable version the one that new readers get. */
void cow_readers_publish(const struct cow_meta *meta);

/* Take a slot, and set the version and root of `snapshot`. False if the table is full. */
bool cow_readers_enter(unsigned *slot, struct cow_meta *snapshot);
void cow_readers_leave(unsigned slot);

/* No reader, now or later, has an earlier version than this. */
uint64_t cow_readers_oldest(void);

#endif
