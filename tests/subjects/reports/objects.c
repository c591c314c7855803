/* Objects that are not where the allocator says, or that it overwrites or is overwritten by. */
#include "crashtest.h"

#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    UNIT = 256,
    FLOOR = 16384
};

/* Blocks are cut from the top down, and each starts with this. */
struct block {
    uint64_t lock;
    uint64_t next;
};

static struct {
    uint64_t root;
    uint64_t taken;
    volatile uint64_t scratch[2000];
} *heap;
static size_t heap_bytes;
static int frees_in_a_row;

static bool way_is(const char *name) {
    return strcmp(getenv("WAY"), name) == 0;
}

void *ct_addr(ct_ref ref) {
    return (void *)((uintptr_t)heap + ref);
}

static void recover(void) {
    uint64_t *slots = ct_addr(heap->root);
    if (way_is("root")) {
        heap->root = (uintptr_t)slots; /* @root */
    } else if (way_is("slot")) {
        slots[7] = 0x2000; /* @slot */
    } else if (way_is("byte")) {
        memset(slots + 8, 0, 3); /* @byte */
    }
    for (size_t index = 0; index < sizeof heap->scratch / sizeof *heap->scratch; index++) {
        heap->scratch[index] += index;
    }
}

int ct_open(const char *dir, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s/heap", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size) != 0) {
        return -1;
    }
    heap = mmap(NULL, heap_bytes = size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (heap->root) {
        recover();
    }
    return 0;
}

void ct_close(void) {
    munmap(heap, heap_bytes);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    frees_in_a_row = 0;
    if (size == 200 && way_is("null")) {
        return -(uintptr_t)heap;
    }
    if (size == 200 && way_is("garbage")) {
        return 0xdead000000000000;
    }
    if (size == 200 && way_is("end")) {
        return heap_bytes - 64;
    }
    if (size == 200 && way_is("volatile")) {
        return (uintptr_t)mmap(NULL, 1 << 20, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
                               -1, 0) -
               (uintptr_t)heap;
    }
    size += strstr(getenv("WAY"), "short") ? 0 : sizeof(struct block);
    size = (size + UNIT - 1) / UNIT * UNIT;
    if (heap->taken + size > heap_bytes - FLOOR - UNIT) {
        return 0;
    }
    heap->taken += size;
    return heap_bytes - UNIT - heap->taken + sizeof(struct block);
}

void ct_free(ct_ref ref) {
    struct block *block = ct_addr(ref - sizeof *block);
    if (way_is("short-swap")) {
        while (!__sync_bool_compare_and_swap(&block->lock, 0, 1)) { /* @short-swap */
        }
    } else if (way_is("short-exchange")) {
        while (__sync_lock_test_and_set(&block->lock, 1)) { /* @short-exchange */
        }
    } else if (way_is("short-sweep")) {
        *(volatile short *)ct_addr(++frees_in_a_row > 2 ? *(volatile uint64_t *)&block->next : 0);
        return;
    } else if (way_is("short-link")) {
        *(volatile char *)ct_addr(*(volatile uint64_t *)&block->next); /* @short-link */
        return;
    }
    block->lock = 0; /* @short-unlock */
}

ct_ref ct_get_root(void) {
    return heap->root;
}

void ct_set_root(ct_ref ref) {
    heap->root = ref;
}
