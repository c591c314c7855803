/* Gives each thread a pool of free small blocks, so that it can allocate and free with no lock. A
 * pool is refilled from the superblocks, and returns blocks to them when it holds too many. */
#ifndef UNDOLOG_POOL_H
#define UNDOLOG_POOL_H

#include "log.h"

/* Where a slot is in the mapping. */
struct undolog_slot {
    struct undolog_header *heap;
    struct undolog_log *log;
    struct undolog_pool *pool;
};

/* What a pool's list holds once its first block is taken, and once `block` is added, whose link
 * must name the list's present head. Neither writes anything, or needs the lock. */
uint64_t undolog_pool_popped(struct undolog_header *heap, const struct undolog_free_list *list,
                             unsigned size_class);
uint64_t undolog_pool_pushed(const struct undolog_free_list *list, PP block);

/* These two stage those changes. `list` is not empty for a pop, and under its limit for a push. */
PP undolog_pool_pop(struct undolog_transaction *transaction, struct undolog_free_list *list,
                    unsigned size_class);
void undolog_pool_push(struct undolog_transaction *transaction, struct undolog_free_list *list,
                       PP block);

/* The most blocks of a class that a pool keeps. */
static inline uint64_t undolog_pool_limit(unsigned size_class) {
    return UNDOLOG_POOL_SUPERBLOCKS * undolog_class_capacity(size_class);
}

/* The rest execute transactions of their own, and need the heap's lock. */

/* Give an empty list all the free blocks of one superblock. Returns false if none has any. */
bool undolog_pool_refill(const struct undolog_slot *slot, unsigned size_class);

/* Return blocks to their superblocks until at most `keep` are left. */
void undolog_pool_flush_back(const struct undolog_slot *slot, unsigned size_class, uint64_t keep);

/* Return every block of every class. */
void undolog_pool_drain(const struct undolog_slot *slot);

#endif
