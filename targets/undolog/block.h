/* Allocating and freeing one block.
 *
 * A function that is given a transaction executes it, so whatever the caller has staged in it takes
 * effect together with the allocation or the free. If the function fails, none of it does.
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

/* The same two, for a block over UNDOLOG_SMALL_BYTES_MAX. */
PP undolog_allocate_large(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                          size_t size, PP *receipt);
void undolog_free_large(struct undolog_transaction *transaction, PP run);

/* The pool's list of a class, refilled if it was empty. Returns NULL with errno set if there is no
 * room. */
struct undolog_free_list *undolog_list_to_pop(const struct undolog_slot *slot, unsigned size_class);

/* The pool's list of a class, flushed back if it was at its limit. */
struct undolog_free_list *undolog_list_to_push(const struct undolog_slot *slot,
                                               unsigned size_class);

/* The class of the block that starts at `pointer`, or UNDOLOG_CLASS_EMPTY if none can. */
unsigned undolog_class_of(struct undolog_header *heap, PP pointer);

/* Returns 0 if no block can start at `block`. */
size_t undolog_usable_bytes(struct undolog_header *heap, PP block);

#endif
