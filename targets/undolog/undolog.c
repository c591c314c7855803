/* The paper's interface. Each allocation and each free takes effect in one transaction. */
#include "undolog.h"

#include <errno.h>

#include "session.h"
#include "superblock.h"

int PMA_start(const char *heapfile, size_t size) {
    return undolog_session_start(heapfile, size);
}

void PMA_exit(void) {
    undolog_session_end();
}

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

static PP allocate_small(const struct undolog_slot *slot, size_t size) {
    unsigned size_class = undolog_class_for((uint32_t)size);
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    if (list->length == 0 && !refill(slot, size_class)) {
        return NULLPP;
    }
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot->heap, slot->log);
    PP block = undolog_pool_pop(&transaction, list, size_class);
    undolog_execute(&transaction);
    return block;
}

static PP allocate_large(const struct undolog_slot *slot, size_t size) {
    if (size > UNDOLOG_HEAP_BYTES_MAX) {
        return NULLPP;
    }
    uint64_t run_bytes = undolog_whole_superblocks(UNDOLOG_DESCRIPTOR_BYTES + size);
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot->heap, slot->log);
    undolog_lock();
    PP run = undolog_take_run(&transaction, run_bytes, UNDOLOG_CLASS_LARGE);
    if (run == NULLPP) {
        undolog_reclaim(slot);
        run = undolog_take_run(&transaction, run_bytes, UNDOLOG_CLASS_LARGE);
    }
    if (run != NULLPP) {
        undolog_execute(&transaction);
    }
    undolog_unlock();
    return run == NULLPP ? NULLPP : run + UNDOLOG_DESCRIPTOR_BYTES;
}

PP PMA_malloc(size_t size) {
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        return NULLPP;
    }
    bool small = size <= UNDOLOG_SMALL_BYTES_MAX;
    PP block = small ? allocate_small(&slot, size) : allocate_large(&slot, size);
    if (block == NULLPP) {
        errno = ENOMEM;
    }
    return block;
}

static void free_small(const struct undolog_slot *slot, PP block, unsigned size_class) {
    struct undolog_free_list *list = &slot->pool->lists[size_class];
    uint64_t length = list->length + 1;
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot->heap, slot->log);
    undolog_pool_push(&transaction, list, block);
    undolog_execute(&transaction);
    if (length > undolog_pool_limit(size_class)) {
        undolog_lock();
        undolog_pool_flush_back(slot, size_class, length / 2);
        undolog_unlock();
    }
}

static void free_large(const struct undolog_slot *slot, PP run) {
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot->heap, slot->log);
    undolog_lock();
    undolog_release_run(&transaction, run);
    undolog_execute(&transaction);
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

int PMA_free(PP pointer) {
    if (pointer == NULLPP) {
        return 0;
    }
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        return -1;
    }
    unsigned size_class = class_of(slot.heap, pointer);
    if (size_class == UNDOLOG_CLASS_EMPTY) {
        errno = EINVAL;
        return -1;
    }
    if (size_class == UNDOLOG_CLASS_LARGE) {
        free_large(&slot, undolog_superblock_of(pointer));
    } else {
        free_small(&slot, pointer, size_class);
    }
    return 0;
}

PP PMA_getPP(const void *address) {
    struct undolog_header *heap = undolog_heap;
    PP pointer = undolog_offset(heap, address);
    return heap != NULL && pointer < heap->heap_bytes ? pointer : NULLPP;
}

void *PMA_getVA(PP pointer) {
    struct undolog_header *heap = undolog_heap;
    if (heap == NULL || pointer == NULLPP || pointer >= heap->heap_bytes) {
        return NULL;
    }
    return undolog_at(heap, pointer);
}

void PMA_persist(const void *address, size_t length) {
    persist_flush(address, length);
}

void PMA_barrier(void) {
    persist_fence(); /* whatever the caller has passed to PMA_persist */
}

PP PMA_getRoot(void) {
    return __atomic_load_n(&undolog_heap->root, __ATOMIC_ACQUIRE);
}

void PMA_setRoot(PP pointer) {
    PP *root = &undolog_heap->root;
    __atomic_store_n(root, pointer, __ATOMIC_RELEASE);
    persist_flush_line(root);
    persist_fence(); /* the root, before the caller relies on it */
}
