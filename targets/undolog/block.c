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

struct undolog_free_list *undolog_list_to_pop(const struct undolog_slot *slot,
                                              unsigned size_class) {
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    if (undolog_free_length(list) == 0 && !refill(slot, size_class)) {
        errno = ENOMEM;
        return NULL;
    }
    return list;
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
    struct undolog_free_list *list = undolog_list_to_pop(slot, size_class);
    if (list == NULL) {
        return NULLPP;
    }
    PP block = undolog_pool_pop(transaction, list, size_class);
    hand_out(transaction, block, receipt);
    return block;
}

PP undolog_allocate_large(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                          size_t size, PP *receipt) {
    if (size > UNDOLOG_HEAP_BYTES_MAX) {
        errno = ENOMEM;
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
    if (run == NULLPP) {
        errno = ENOMEM;
        return NULLPP;
    }
    return run + UNDOLOG_DESCRIPTOR_BYTES;
}

PP undolog_allocate(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                    size_t size, PP *receipt) {
    return size <= UNDOLOG_SMALL_BYTES_MAX
               ? allocate_small(slot, transaction, size, receipt)
               : undolog_allocate_large(slot, transaction, size, receipt);
}

struct undolog_free_list *undolog_list_to_push(const struct undolog_slot *slot,
                                               unsigned size_class) {
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    uint64_t limit = undolog_pool_limit(size_class);
    if (undolog_free_length(list) >= limit) {
        undolog_lock();
        undolog_pool_flush_back(slot, size_class, limit / 2 - 1); /* half, with this block */
        undolog_unlock();
    }
    return list;
}

static void free_small(const struct undolog_slot *slot, struct undolog_transaction *transaction,
                       PP block, unsigned size_class) {
    undolog_pool_push(transaction, undolog_list_to_push(slot, size_class), block);
    undolog_execute(transaction);
}

void undolog_free_large(struct undolog_transaction *transaction, PP run) {
    undolog_lock();
    undolog_release_run(transaction, run);
    undolog_execute(transaction);
    undolog_unlock();
}

/* It takes no lock: a run keeps its class and its length while one of its blocks is allocated. */
unsigned undolog_class_of(struct undolog_header *heap, PP pointer) {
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
    unsigned size_class = undolog_class_of(slot->heap, block);
    if (size_class == UNDOLOG_CLASS_LARGE) {
        undolog_free_large(transaction, undolog_superblock_of(block));
    } else if (size_class != UNDOLOG_CLASS_EMPTY) {
        free_small(slot, transaction, block, size_class);
    }
    return size_class != UNDOLOG_CLASS_EMPTY;
}

size_t undolog_usable_bytes(struct undolog_header *heap, PP block) {
    unsigned size_class = undolog_class_of(heap, block);
    if (size_class == UNDOLOG_CLASS_LARGE) {
        return undolog_descriptor(heap, undolog_superblock_of(block))->run_bytes -
               UNDOLOG_DESCRIPTOR_BYTES;
    }
    return size_class == UNDOLOG_CLASS_EMPTY ? 0 : undolog_class_bytes(size_class);
}
