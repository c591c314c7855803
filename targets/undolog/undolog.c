/* The paper's interface. Each allocation and each free takes effect in one transaction. */
#include "undolog.h"

#include <errno.h>

#include "block.h"
#include "file.h"
#include "session.h"

int PMA_start(const char *heapfile, size_t size) {
    return undolog_session_start(heapfile, size, (struct undolog_variant){0});
}

void PMA_exit(void) {
    undolog_session_end();
}

PP PMA_malloc(size_t size) {
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        return NULLPP;
    }
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot.heap, slot.log);
    return undolog_allocate(&slot, &transaction, size, NULL);
}

int PMA_free(PP pointer) {
    if (pointer == NULLPP) {
        return 0;
    }
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        return -1;
    }
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot.heap, slot.log);
    if (!undolog_free(&slot, &transaction, pointer)) {
        errno = EINVAL;
        return -1;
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

int PMA_survivesPowerLoss(void) {
    return undolog_file_is_synchronous(undolog_heap);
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
