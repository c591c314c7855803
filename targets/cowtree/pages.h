/* Manages the pages of a write transaction: takes new ones, copies old ones before they are
 * changed, frees them, and flushes them at the commit. */
#ifndef COW_PAGES_H
#define COW_PAGES_H

#include "transaction_state.h"

/* After COW_OK, `count` pages can be taken without fail. */
enum cow_status cow_pages_reserve(struct cow_transaction *writer, size_t count);

/* An empty page. */
uint32_t cow_pages_take(struct cow_transaction *writer, uint16_t level);

/* The page leaves the tree. */
void cow_pages_release(struct cow_transaction *writer, uint32_t number);

/* The page that `link` names, to store to. If it is of an older version, a copy takes its place. */
struct cow_page *cow_pages_touch(struct cow_transaction *writer, uint32_t *link);

/* The steps of a commit. What they flush is durable before the next section is stable. */
void cow_pages_free_loose(struct cow_transaction *writer);
void cow_pages_flush_free_list(const struct cow_transaction *writer, uint64_t old_tail);
void cow_pages_flush_dirty(const struct cow_transaction *writer);

#endif
