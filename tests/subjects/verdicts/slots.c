#include "slots.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define DEFAULT __attribute__((weak))

struct header *heap;
size_t heap_bytes;
int heap_file;
char heap_path[PATH_MAX];
void *spare;

bool way_is(const char *name) {
    return strcmp(getenv("WAY"), name) == 0;
}

void flush(const void *address, size_t size) {
    uintptr_t end = (uintptr_t)address + size;
    uintptr_t line = (uintptr_t)address / LINE_BYTES * LINE_BYTES;
    for (; line < end; line += LINE_BYTES) {
        __asm__ volatile("clwb (%0)" : : "r"(line) : "memory");
    }
}

void fence(void) {
    __asm__ volatile("sfence" : : : "memory");
}

DEFAULT void make_durable(const void *address, size_t size) {
    flush(address, size);
    fence();
}

DEFAULT void put_word(uint64_t *word, uint64_t value) {
    *word = value;
    make_durable(word, sizeof *word);
}

DEFAULT void take_slot(int slot) {
    put_word(&heap->used[slot], 1);
}

DEFAULT void release_slot(int slot) {
    put_word(&heap->used[slot], 0);
}

DEFAULT int open_heap_file(const char *path, size_t size) {
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file >= 0 && ftruncate(file, size) != 0) {
        close(file);
        return -1;
    }
    return file;
}

DEFAULT int after_open(void) {
    return 0;
}

DEFAULT void before_alloc(void) {
}

DEFAULT void note_size(size_t size) {
    (void)size;
}

DEFAULT void before_close(void) {
}

int ct_open(const char *dir, size_t size) {
    snprintf(heap_path, sizeof heap_path, "%s/heap", dir);
    heap_file = open_heap_file(heap_path, size);
    if (heap_file < 0) {
        return -1;
    }
    heap = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, heap_file, 0);
    if (heap == MAP_FAILED) {
        return -1;
    }
    heap_bytes = size;
    spare = (char *)heap + SPARE_OFFSET;
    return after_open();
}

void ct_close(void) {
    before_close();
    munmap(heap, heap_bytes);
    close(heap_file);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    note_size(size);
    for (int slot = 0; size <= SLOT_BYTES && slot < SLOTS; slot++) {
        if (!heap->used[slot]) {
            before_alloc();
            take_slot(slot);
            return SLOTS_OFFSET + slot * SLOT_BYTES;
        }
    }
    return 0;
}

void ct_free(ct_ref ref) {
    release_slot((ref - SLOTS_OFFSET) / SLOT_BYTES);
}

ct_ref ct_get_root(void) {
    return heap->root;
}

void ct_set_root(ct_ref ref) {
    put_word(&heap->root, ref);
}

void *ct_addr(ct_ref ref) {
    return (char *)heap + ref;
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    for (int slot = 0; slot < SLOTS; slot++) {
        if (heap->used[slot]) {
            visit(SLOTS_OFFSET + slot * SLOT_BYTES, SLOT_BYTES);
        }
    }
}
