#include "block.h"

#include <errno.h>

#include "session.h"
#include "superblock.h"

static bool refill(const struct undolog_slot *slot, unsigned size_class) {
    undolog_lock();
    bool filled = undolog_pool_refill(slot, size_class);
    if (!filled) {
        undolog_reclaim(slot);
        filled = undolog_pool_refill(slot, size_class);
    }
    undolog_unlock();
    return filled;
}

static void hand_out(struct undolog_transaction *transaction, PP block, PP *receipt) {
    if (receipt != NULL) {
        undolog_set(transaction, receipt, block);
    }
    undolog_execute(transaction);
}

static PP allocate_small(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                         size_t size, PP *receipt) {
    unsigned size_class = undolog_class_for((uint32_t)size);
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    if (undolog_free_length(list) == 0 && !refill(slot, size_class)) {
        return NULLPP;
    }
    PP block = undolog_pool_pop(transaction, list, size_class);
    hand_out(transaction, block, receipt);
    return block;
}

static PP allocate_large(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                         size_t size, PP *receipt) {
    if (size > UNDOLOG_HEAP_BYTES_MAX) {
        return NULLPP;
    }
    uint64_t run_bytes = undolog_whole_superblocks(UNDOLOG_DESCRIPTOR_BYTES + size);
    undolog_lock();
    PP run = undolog_take_run(transaction, run_bytes, UNDOLOG_CLASS_LARGE);
    if (run == NULLPP) {
        undolog_reclaim(slot);
        run = undolog_take_run(transaction, run_bytes, UNDOLOG_CLASS_LARGE);
    }
    if (run != NULLPP) {
        hand_out(transaction, run + UNDOLOG_DESCRIPTOR_BYTES, receipt);
    }
    undolog_unlock();
    return run == NULLPP ? NULLPP : run + UNDOLOG_DESCRIPTOR_BYTES;
}

PP undolog_allocate(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                    size_t size, PP *receipt) {
    PP block = size <= UNDOLOG_SMALL_BYTES_MAX ? allocate_small(slot, transaction, size, receipt)
                                               : allocate_large(slot, transaction, size, receipt);
    if (block == NULLPP) {
        errno = ENOMEM;
    }
    return block;
}

static void free_small(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                       PP block, unsigned size_class) {
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    uint64_t limit = undolog_pool_limit(size_class);
    if (undolog_free_length(list) >= limit) {
        undolog_lock();
        undolog_pool_flush_back(slot, size_class, limit / 2 - 1); /* half, with this block */
        undolog_unlock();
    }
    if (transaction->change_count == 0) {
        undolog_pool_link_and_push(transaction, list, block);
    } else {
        undolog_pool_push(transaction, list, block); /* the log is needed anyway */
    }
    undolog_execute(transaction);
}

static void free_large(struct undolog_transaction *transaction, PP run) {
    undolog_lock();
    undolog_release_run(transaction, run);
    undolog_execute(transaction);
    undolog_unlock();
}

/* The class of the block that starts at `pointer`, or UNDOLOG_CLASS_EMPTY if none can. It takes no
 * lock: a run keeps its class and its length for as long as one of its blocks is allocated. */
static unsigned class_of(struct undolog_header *heap, PP pointer) {
    if (pointer < heap->first_superblock || pointer >= heap->heap_bytes) {
        return UNDOLOG_CLASS_EMPTY;
    }
    PP run = undolog_superblock_of(pointer);
    const struct undolog_descriptor *descriptor = undolog_descriptor(heap, run);
    uint64_t size_class = descriptor->size_class;
    if (size_class == UNDOLOG_CLASS_LARGE && pointer == run + UNDOLOG_DESCRIPTOR_BYTES) {
        return UNDOLOG_CLASS_LARGE;
    }
    bool small = size_class < UNDOLOG_CLASSES &&
                 descriptor->run_bytes == UNDOLOG_SUPERBLOCK_BYTES &&
                 undolog_starts_block(pointer, (unsigned)size_class);
    return small ? (unsigned)size_class : UNDOLOG_CLASS_EMPTY;
}

bool undolog_free(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                  PP block) {
    unsigned size_class = class_of(slot->heap, block);
    if (size_class == UNDOLOG_CLASS_LARGE) {
        free_large(transaction, undolog_superblock_of(block));
    } else if (size_class != UNDOLOG_CLASS_EMPTY) {
        free_small(slot, transaction, block, size_class);
    }
    return size_class != UNDOLOG_CLASS_EMPTY;
}

size_t undolog_usable_bytes(struct undolog_header *heap, PP block) {
    unsigned size_class = class_of(heap, block);
    if (size_class == UNDOLOG_CLASS_LARGE) {
        return undolog_descriptor(heap, undolog_superblock_of(block))->run_bytes -
               UNDOLOG_DESCRIPTOR_BYTES;
    }
    return size_class == UNDOLOG_CLASS_EMPTY ? 0 : undolog_class_bytes(size_class);
}
