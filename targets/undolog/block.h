/* Allocating and freeing one block.
 *
 * Both execute the transaction that they are given, so whatever the caller has staged in it takes
 * effect together with the allocation or the free. If they fail, none of it does.
 */
#ifndef UNDOLOG_BLOCK_H
#define UNDOLOG_BLOCK_H

#include "pool.h"

/* Unless `receipt` is NULL, the same transaction stores the block in that word of the heap.
 * Returns NULLPP with errno set if there is no room. */
PP undolog_allocate(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                    size_t size, PP *receipt);

/* Returns false if no block can start at `block`. */
bool undolog_free(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                  PP block);

/* Returns 0 if no block can start at `block`. */
size_t undolog_usable_bytes(struct undolog_header *heap, PP block);

#endif
