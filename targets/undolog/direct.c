/* The calls that change the heap directly, outside the transactions of tx/.
 *
 * Taking a small block from a pool, or giving one to it, changes one aligned word. That is atomic
 * as it is, so it skips the log. Recovery writes the pools back, in case a kill came first.
 */
#include "direct.h"

#include <errno.h>

#include "block.h"
#include "session.h"

static void store_unlogged(struct undolog_free_list *list, uint64_t word) {
    __atomic_store_n(&list->word, word, __ATOMIC_RELAXED);
    persist_flush_line(list);
    persist_fence(); /* the list, before its block is used or the call returns */
}

uint64_t undolog_link_to_list(struct undolog_header *heap, const struct undolog_free_list *list,
                              PP block) {
    undolog_word *link = undolog_at(heap, block);
    *link = undolog_free_head(list);
    persist_flush(link, sizeof *link);
    persist_fence(); /* the link, before the list leads to it */
    return undolog_pool_pushed(list, block);
}

PP PMA_malloc(size_t size) {
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        return NULLPP;
    }
    if (size > UNDOLOG_SMALL_BYTES_MAX) {
        struct undolog_transaction transaction;
        undolog_begin(&transaction, slot.heap, slot.log);
        return undolog_allocate_large(&slot, &transaction, size, NULL);
    }
    unsigned size_class = undolog_class_for((uint32_t)size);
    struct undolog_free_list *list = undolog_list_to_pop(&slot, size_class);
    if (list == NULL) {
        return NULLPP;
    }
    PP block = undolog_extent_first(undolog_free_head(list));
    store_unlogged(list, undolog_pool_popped(slot.heap, list, size_class));
    return block;
}

int PMA_free(PP pointer) {
    if (pointer == NULLPP) {
        return 0;
    }
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        return -1;
    }
    unsigned size_class = undolog_class_of(slot.heap, pointer);
    if (size_class == UNDOLOG_CLASS_EMPTY) {
        errno = EINVAL;
        return -1;
    }
    if (size_class == UNDOLOG_CLASS_LARGE) {
        struct undolog_transaction transaction;
        undolog_begin(&transaction, slot.heap, slot.log);
        undolog_free_large(&transaction, undolog_superblock_of(pointer));
    } else {
        struct undolog_free_list *list = undolog_list_to_push(&slot, size_class);
        store_unlogged(list, undolog_link_to_list(slot.heap, list, pointer));
    }
    return 0;
}

void PMA_setRoot(PP pointer) {
    PP *root = &undolog_heap->root;
    __atomic_store_n(root, pointer, __ATOMIC_RELEASE);
    persist_flush_line(root);
    persist_fence(); /* the root, before the caller relies on it */
}
