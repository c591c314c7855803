/* The toy's core. References are offsets, or with RAW_POINTERS addresses, or with HANDLES numbers.
 */
#include "toy.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef ADDRESS
#define ADDRESS 0
#endif

struct heap *heap;
bool crashed;
static bool reopened;
static uint8_t *last_allocated;

__attribute__((weak)) int toy_recover(void) {
    return BUG == REFUSES_CRASHED_HEAP && crashed ? -7 : 0;
}

__attribute__((weak)) void toy_close(void) {
}

__attribute__((weak)) void toy_before_alloc(void) {
}

__attribute__((weak)) void toy_write(void *to, const void *from, size_t size) {
    bool forgets = (BUG == ROOT_NOT_FLUSHED && to == &heap->now.root) ||
                   (BUG == STATE_NOT_FLUSHED && to > (void *)&heap->now.root) ||
                   (BUG == WRITE_NOT_FLUSHED && to >= (void *)heap->now.slots && size > 8);
    memcpy(to, from, size);
    if (!forgets) {
        persist(to, size);
    }
}

ct_ref ref_of(size_t slot) {
#if defined(HANDLES)
    return slot + 1;
#elif defined(RAW_POINTERS)
    return (ct_ref)heap->now.slots[slot];
#else
    return heap->now.slots[slot] - (uint8_t *)heap;
#endif
}

size_t slot_of(ct_ref ref) {
    return (ref - ref_of(0)) / (ref_of(1) - ref_of(0));
}

void set_state(size_t slot, uint32_t size, uint32_t refs) {
    uint64_t state = (uint64_t)refs << 32 | size;
    toy_write(&heap->now.states[slot], &state, sizeof state);
}

int ct_open(const char *dir, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s/heap", dir);
    int file = open(path, O_CREAT | O_RDWR, 0600);
    reopened = lseek(file, 0, SEEK_END) > 0;
    if (size < sizeof *heap || ftruncate(file, size)) {
        return -1;
    }
    heap = mmap((void *)ADDRESS, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    crashed = heap->is_open;
    heap->is_open = true;
    persist(&heap->is_open, sizeof heap->is_open);
    for (size_t slot = 0; BUG == OPEN_WIPES_LAST_BYTES && slot < SLOTS; slot++) {
        heap->now.slots[slot][SLOT_BYTES - 1] = 0;
    }
    return toy_recover();
}

void ct_close(void) {
    toy_close();
    heap->is_open = false;
    persist(&heap->is_open, sizeof heap->is_open);
}

static void claim(size_t slot, size_t size, unsigned refs) {
    if (BUG == CLAIMS_IN_TWO_STORES) {
        set_state(slot, SLOT_BYTES + 1, refs);
    }
    if (BUG == REOPENED_ALLOC_HITS_ROOT && reopened && heap->now.root) {
        heap->now.slots[slot_of(heap->now.root)][70] = 0;
    }
    if (BUG == REOPENED_ALLOC_HITS_LAST && reopened && last_allocated) {
        *last_allocated = 0;
    }
    if (BUG != REOPENED_ALLOC_FORGETS || !reopened) {
        set_state(slot, size, refs);
    }
    last_allocated = heap->now.slots[slot];
}

static bool is_blank(size_t slot) {
    static const uint8_t zeros[SLOT_BYTES];
    return memcmp(heap->now.slots[slot], zeros, SLOT_BYTES) == 0;
}

__attribute__((weak)) ct_ref ct_alloc(size_t size, unsigned refs) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    ct_ref ref = 0;
    toy_before_alloc();
    pthread_mutex_lock(&mutex);
    for (size_t slot = 0; !ref && size <= SLOT_BYTES && slot < SLOTS; slot++) {
        if (!size_of(slot)) {
            claim(slot, size, refs);
            ref = ref_of(slot);
        }
    }
    if (BUG == REUSES_BLANK_SLOT && crashed && !ref && is_blank(SLOTS - 1)) {
        ref = ref_of(SLOTS - 1);
    }
    pthread_mutex_unlock(&mutex);
    return ref;
}

void ct_free(ct_ref ref) {
    if (BUG != FREE_DOES_NOTHING) {
        set_state(slot_of(ref), 0, 0);
    }
}

ct_ref ct_get_root(void) {
    return heap->now.root;
}

void ct_set_root(ct_ref ref) {
    toy_write(&heap->now.root, &ref, sizeof ref);
}

const char *ct_check(void) {
    for (size_t slot = 0; slot < SLOTS; slot++) {
        if (size_of(slot) > SLOT_BYTES && size_of(slot) != CACHED) {
            return "a slot is half claimed";
        }
    }
    return NULL;
}

#ifndef NO_WALK
void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    for (size_t slot = 0; slot < SLOTS; slot++) {
        size_t size = size_of(slot);
        if (!size || size == CACHED) {
            continue;
        }
        visit(ref_of(slot),
              BUG == WALK_TOO_LARGE ? 2 * SLOT_BYTES : size - (BUG == WALK_TOO_SMALL));
        if (BUG == WALK_TWICE) {
            visit(ref_of(slot), size);
        }
    }
}
#endif

#if defined(HANDLES)
void ct_read(ct_ref ref, size_t offset, void *to, size_t size) {
    memcpy(to, heap->now.slots[slot_of(ref)] + offset, size);
}
#elif !defined(RAW_POINTERS)
void *ct_addr(ct_ref ref) {
    return (uint8_t *)heap + ref;
}
#endif

#if defined(HANDLES) || defined(OWN_WRITE)
void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    toy_write(heap->now.slots[slot_of(ref)] + offset, from, size);
}
#endif
