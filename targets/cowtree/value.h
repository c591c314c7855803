/* Stores and reads values. A value follows its key if it fits in the entry, and otherwise goes in a
 * chain of overflow pages. */
#ifndef COW_VALUE_H
#define COW_VALUE_H

#include "transaction_state.h"

/* How many overflow pages a pair takes. */
size_t cow_value_pages(size_t key_bytes, size_t value_bytes);

/* Give a value to an entry that has none. Its pages must have been reserved. */
void cow_value_write(struct cow_transaction *writer, struct cow_entry *entry,
                     struct cow_bytes value);
void cow_value_release(struct cow_transaction *writer, const struct cow_entry *entry);

enum cow_status cow_value_read(struct cow_transaction *transaction, const struct cow_entry *entry,
                               struct cow_bytes *value);

#endif
