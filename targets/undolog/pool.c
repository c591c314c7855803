#include "pool.h"

#include "superblock.h"

static void set_list(struct undolog_transaction *transaction, struct undolog_free_list *list,
                     uint64_t head, uint64_t length) {
    undolog_set(transaction, &list->word, undolog_free_word(head, length));
}

uint64_t undolog_pool_popped(struct undolog_header *heap, const struct undolog_free_list *list,
                             unsigned size_class) {
    uint64_t head = undolog_free_head(list);
    PP block = undolog_extent_first(head);
    uint32_t count = undolog_extent_count(head);
    uint64_t rest = count > 1 ? undolog_extent(block + undolog_class_bytes(size_class), count - 1)
                              : *undolog_extent_link(heap, head, size_class);
    return undolog_free_word(rest, undolog_free_length(list) - 1);
}

uint64_t undolog_pool_pushed(const struct undolog_free_list *list, PP block) {
    return undolog_free_word(undolog_extent(block, 1), undolog_free_length(list) + 1);
}

PP undolog_pool_pop(struct undolog_transaction *transaction, struct undolog_free_list *list,
                    unsigned size_class) {
    undolog_set(transaction, &list->word, undolog_pool_popped(transaction->heap, list, size_class));
    return undolog_extent_first(undolog_free_head(list));
}

void undolog_pool_push(struct undolog_transaction *transaction, struct undolog_free_list *list,
                       PP block) {
    undolog_set(transaction, undolog_at(transaction->heap, block), undolog_free_head(list));
    undolog_set(transaction, &list->word, undolog_pool_pushed(list, block));
}

/* Each of the next two fills `list` from a superblock, which it returns off any list. */

static PP fill_from_partial(struct undolog_transaction *transaction, struct undolog_free_list *list,
                            unsigned size_class) {
    struct undolog_header *heap = transaction->heap;
    PP superblock = heap->classes[size_class].partial;
    if (superblock != NULLPP) {
        const struct undolog_descriptor *descriptor = undolog_descriptor(heap, superblock);
        set_list(transaction, list, undolog_free_head(&descriptor->free),
                 undolog_free_length(&descriptor->free));
        undolog_list_remove(transaction, &heap->classes[size_class].partial, superblock);
    }
    return superblock;
}

static PP fill_from_empty(struct undolog_transaction *transaction, struct undolog_free_list *list,
                          unsigned size_class) {
    PP superblock = undolog_take_run(transaction, UNDOLOG_SUPERBLOCK_BYTES, size_class);
    if (superblock != NULLPP) {
        uint32_t capacity = undolog_class_capacity(size_class);
        uint64_t all = undolog_extent(superblock + UNDOLOG_DESCRIPTOR_BYTES, capacity);
        undolog_set(transaction, undolog_extent_link(transaction->heap, all, size_class), 0);
        set_list(transaction, list, all, capacity);
    }
    return superblock;
}

bool undolog_pool_refill(const struct undolog_slot *slot, unsigned size_class) {
    struct undolog_header *heap = slot->heap;
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    struct undolog_transaction transaction;
    undolog_begin(&transaction, heap, slot->log);
    PP superblock = fill_from_partial(&transaction, list, size_class);
    if (superblock == NULLPP) {
        superblock = fill_from_empty(&transaction, list, size_class);
    }
    if (superblock == NULLPP) {
        return false;
    }
    undolog_list_add(&transaction, &heap->classes[size_class].full, superblock);
    set_list(&transaction, &undolog_descriptor(heap, superblock)->free, 0, 0);
    undolog_execute(&transaction);
    return true;
}

/* Extents from the front of a free list, all in one superblock. */
struct batch {
    PP superblock;
    uint64_t head;
    uint64_t length;
    undolog_word *last_link;
};

/* The batch ends where the list leaves the superblock, or once it has `wanted` blocks. */
static struct batch front_batch(struct undolog_header *heap, uint64_t head, unsigned size_class,
                                uint64_t wanted) {
    struct batch batch = {
        .superblock = undolog_superblock_of(undolog_extent_first(head)),
        .head = head,
    };
    uint64_t extent = head;
    do {
        batch.length += undolog_extent_count(extent);
        batch.last_link = undolog_extent_link(heap, extent, size_class);
        extent = *batch.last_link;
    } while (batch.length < wanted &&
             undolog_superblock_of(undolog_extent_first(extent)) == batch.superblock);
    return batch;
}

/* Hand a batch to its superblock, and move that to the list where it then belongs. */
static void give_back(struct undolog_transaction *transaction, const struct batch *batch,
                      unsigned size_class) {
    struct undolog_header *heap = transaction->heap;
    PP *partial = &heap->classes[size_class].partial;
    PP *full = &heap->classes[size_class].full;
    struct undolog_free_list *own = &undolog_descriptor(heap, batch->superblock)->free;
    bool was_full = undolog_free_length(own) == 0;
    uint64_t length = undolog_free_length(own) + batch->length;

    if (length == undolog_class_capacity(size_class)) {
        undolog_list_remove(transaction, was_full ? full : partial, batch->superblock);
        undolog_release_run(transaction, batch->superblock);
        return;
    }
    undolog_set(transaction, batch->last_link, undolog_free_head(own));
    set_list(transaction, own, batch->head, length);
    if (was_full) {
        undolog_list_remove(transaction, full, batch->superblock);
        undolog_list_add(transaction, partial, batch->superblock);
    }
}

void undolog_pool_flush_back(const struct undolog_slot *slot, unsigned size_class, uint64_t keep) {
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    while (undolog_free_length(list) > keep) {
        struct batch batch = front_batch(slot->heap, undolog_free_head(list), size_class,
                                         undolog_free_length(list) - keep);
        struct undolog_transaction transaction;
        undolog_begin(&transaction, slot->heap, slot->log);
        set_list(&transaction, list, *batch.last_link, undolog_free_length(list) - batch.length);
        give_back(&transaction, &batch, size_class);
        undolog_execute(&transaction);
    }
}

void undolog_pool_drain(const struct undolog_slot *slot) {
    for (unsigned size_class = 0; size_class < UNDOLOG_CLASSES; size_class++) {
        if (undolog_free_length(&slot->pool->lists[size_class]) != 0) {
            undolog_pool_flush_back(slot, size_class, 0);
        }
    }
}
