/* A small persistent allocator, written straight against crashtest.h.
 *
 * The heap is one file: a header, then a pool of equal slots for each of four sizes. A bit for each
 * slot says whether it is in use. A reference is an offset in the file.
 */
#include "crashtest.h"
#include "persist.h"

#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    POOLS = 4,
    SLOTS = 64,
    HEADER_BYTES = 4096
};

static const size_t SLOT_BYTES[POOLS] = {64, 256, 1024, 4096};

/* A file of zeros is an empty heap, so creation has nothing to get wrong. */
struct header {
    uint64_t root;
    _Alignas(PERSIST_LINE_BYTES) uint64_t used[POOLS];
};

static struct header *heap;
static size_t heap_bytes;

static ct_ref slot_ref(int pool, int slot) {
    ct_ref start = HEADER_BYTES;
    for (int earlier = 0; earlier < pool; earlier++) {
        start += SLOTS * SLOT_BYTES[earlier];
    }
    return start + slot * SLOT_BYTES[pool];
}

static bool is_used(int pool, int slot) {
    return heap->used[pool] >> slot & 1;
}

static void take_slot(int pool, int slot) {
    heap->used[pool] |= (uint64_t)1 << slot;
    persist(&heap->used[pool], sizeof(uint64_t)); /* in use before anything points to it */
}

static void release_slot(int pool, int slot) {
    heap->used[pool] &= ~((uint64_t)1 << slot);
    persist(&heap->used[pool], sizeof(uint64_t)); /* free before ct_free returns */
}

int ct_open(const char *dir, size_t size) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/heap", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0) {
        return -1;
    }
    heap = MAP_FAILED;
    heap_bytes = size;
    if (size >= slot_ref(POOLS - 1, SLOTS) && ftruncate(file, size) == 0) {
        heap = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    }
    close(file);
    return heap == MAP_FAILED ? -1 : 0;
}

void ct_close(void) {
    munmap(heap, heap_bytes);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    for (int pool = 0; pool < POOLS; pool++) {
        for (int slot = 0; size <= SLOT_BYTES[pool] && slot < SLOTS; slot++) {
            if (!is_used(pool, slot)) {
                take_slot(pool, slot);
                return slot_ref(pool, slot);
            }
        }
    }
    return 0;
}

void ct_free(ct_ref ref) {
    int pool = POOLS - 1;
    while (ref < slot_ref(pool, 0)) {
        pool--;
    }
    release_slot(pool, (ref - slot_ref(pool, 0)) / SLOT_BYTES[pool]);
}

ct_ref ct_get_root(void) {
    return heap->root;
}

void ct_set_root(ct_ref ref) {
    heap->root = ref;
    persist(&heap->root, sizeof heap->root); /* durable on return */
}

void *ct_addr(ct_ref ref) {
    return (char *)heap + ref;
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    for (int pool = 0; pool < POOLS; pool++) {
        for (int slot = 0; slot < SLOTS; slot++) {
            if (is_used(pool, slot)) {
                visit(slot_ref(pool, slot), SLOT_BYTES[pool]);
            }
        }
    }
}
