/* An allocator of equal slots, which counts its allocations twice: first in the chosen form, then
 * plainly. The first count must never be behind. Where a form is faulty, only the image that loses
 * the first and keeps the second shows it, so a load that has no hook hides the fault. */
#include "forms.h"
#include <crashtest.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    SLOTS = 32,
    SLOT_BYTES = 128
};

static struct heap {
    uint64_t first[CELL_WORDS];
    uint64_t second[CELL_WORDS];
    uint64_t decoy[CELL_WORDS];
    uint64_t used[SLOTS];
    char slots[SLOTS][SLOT_BYTES];
    ct_ref root;
} *heap;

static const struct form *form;

bool is_faulty(void) {
    return getenv("FAULTY");
}

uint64_t *aim(uint64_t *cell) {
    return is_faulty() ? heap->decoy : cell;
}

void store(uint64_t *cell, uint64_t count) {
    *cell = count; /* plain */
}

void write_back(uint64_t *cell) {
    __asm__ volatile("clwb %0" : : "m"(*cell) : "memory");
}

void fence(void) {
    __asm__ volatile("sfence" : : : "memory");
}

static void persist(uint64_t *word) {
    write_back(word);
    fence();
}

void make_durable(uint64_t *cell) {
    persist(aim(cell));
}

static uint64_t read_count(uint64_t *cell) {
    return form->read ? form->read(cell) : *cell;
}

static void count_allocation(void) {
    uint64_t count = heap->first[0] + 1;
    if (form->write) {
        form->write(heap->first, count);
    } else {
        store(heap->first, count);
        make_durable(heap->first);
    }
    heap->second[0] = count;
    write_back(heap->first);
    persist(heap->second);
}

int ct_open(const char *dir, size_t size) {
    for (form = forms; strcmp(form->name, getenv("FORM")) != 0;) {
        form++;
    }
    char path[4096];
    snprintf(path, sizeof path, "%s/slots", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size) != 0) {
        return -1;
    }
    heap = mmap(NULL, sizeof *heap, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (heap == MAP_FAILED) {
        return -1;
    }
    /* Judged here, before any other load can decide which image this is. */
    return read_count(heap->first) < read_count(heap->second);
}

void ct_close(void) {
    munmap(heap, sizeof *heap);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    for (size_t slot = 0; slot < SLOTS && size <= SLOT_BYTES; slot++) {
        if (!heap->used[slot]) {
            count_allocation();
            heap->used[slot] = 1;
            persist(&heap->used[slot]);
            return slot + 1;
        }
    }
    return 0;
}

void ct_free(ct_ref ref) {
    heap->used[ref - 1] = 0;
    persist(&heap->used[ref - 1]);
}

void *ct_addr(ct_ref ref) {
    return heap->slots[ref - 1];
}

ct_ref ct_get_root(void) {
    return heap->root;
}

void ct_set_root(ct_ref ref) {
    heap->root = ref;
    persist(&heap->root);
}
