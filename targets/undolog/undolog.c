/* The paper's interface, apart from the calls that change the heap, which are in direct.c. */
#include "undolog.h"

#include "file.h"
#include "session.h"

int PMA_start(const char *heapfile, size_t size) {
    return undolog_session_start(heapfile, size, (struct undolog_variant){0});
}

void PMA_exit(void) {
    undolog_session_end();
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
