#include "emulate/malloc_arena.h"

#include "base/escape.h"
#include "emulate/scheduler.h"
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum {
    ALIGNMENT = 16,
    CLASSES = 160,
    CLASSES_PER_DOUBLING = 4,
    WIPED_BYTES = 1 << 20,
    RETURNED_BYTES = 1 << 26 /* a recovery that used more gives its pages back */
};

static const uintptr_t ARENA_ADDRESS = 0x121000000000;
static const size_t ARENA_BYTES = (size_t)1 << 37;

/* Before each allocation. */
struct header {
    uint32_t class;
    uint32_t lead; /* bytes from the start of the block */
    uint64_t size;
};

/* At the start of the arena. */
static struct arena {
    size_t used;
    void *free_blocks[CLASSES];
    bool lock;
} *arena;

static size_t touched; /* the arena is zero beyond this */
static struct arena *saved;

void arena_init(void) {
    arena = mmap((void *)ARENA_ADDRESS, ARENA_BYTES, PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    require(arena != MAP_FAILED, "reserve memory for the target's malloc");
    arena->used = round_up(sizeof *arena, ALIGNMENT);
    touched = arena->used;
}

/* Where each recovery is a new process, faulting its memory in is most of its cost. */
void arena_use_huge_pages(void) {
    madvise(arena, ARENA_BYTES, MADV_HUGEPAGE);
}

void arena_save(void) {
    saved = memcpy(malloc(arena->used), arena, arena->used);
}

void arena_reset(void) {
    if (touched > saved->used + RETURNED_BYTES) {
        size_t kept = round_up(saved->used, 1 << 16);
        madvise((char *)arena + kept, touched - kept, MADV_DONTNEED);
        touched = kept;
    }
    memcpy(arena, saved, saved->used);
}

void arena_wipe(void) {
    size_t kept = least(touched, round_up(saved->used + WIPED_BYTES, 1 << 16));
    memset((char *)arena + saved->used, 0, kept - saved->used);
    if (touched > kept) {
        madvise((char *)arena + kept, touched - kept, MADV_DONTNEED);
    }
    touched = saved->used;
}

bool arena_owns(const void *pointer) {
    return arena && (uintptr_t)pointer - (uintptr_t)arena < ARENA_BYTES;
}

static size_t class_bytes(uint32_t class) {
    size_t quarters = CLASSES_PER_DOUBLING + class % CLASSES_PER_DOUBLING;
    return quarters * ALIGNMENT << class / CLASSES_PER_DOUBLING;
}

static uint32_t class_for(size_t size) {
    size_t smallest = class_bytes(0);
    uint32_t class =
        (63 - __builtin_clzl(greatest(size, smallest) / smallest)) * CLASSES_PER_DOUBLING;
    while (class_bytes(class) < size) {
        class++;
    }
    return class;
}

static void lock(void) {
    while (scheduler_is_off() && __atomic_test_and_set(&arena->lock, __ATOMIC_ACQUIRE)) {
        scheduler_yield();
    }
}

static void unlock(void) {
    __atomic_clear(&arena->lock, __ATOMIC_RELEASE);
}

/* `fresh` says whether the block is still all zeros. */
static char *take_block(uint32_t class, bool *fresh) {
    lock();
    char *block = arena->free_blocks[class];
    *fresh = !block && arena->used >= touched;
    if (block) {
        arena->free_blocks[class] = *(void **)block;
    } else if (class_bytes(class) <= ARENA_BYTES - arena->used) {
        block = (char *)arena + arena->used;
        arena->used += class_bytes(class);
        touched = greatest(touched, arena->used);
    }
    unlock();
    return block;
}

void *arena_allocate(size_t size, size_t alignment, bool zeroed) {
    bool fresh;
    alignment = greatest(alignment, ALIGNMENT);
    uint32_t class = class_for(least(size, ARENA_BYTES) + least(alignment, ARENA_BYTES));
    char *block = take_block(class, &fresh);
    if (!block) {
        errno = ENOMEM;
        return NULL;
    }
    char *start = (char *)round_up((uintptr_t)block + sizeof(struct header), alignment);
    ((struct header *)start)[-1] = (struct header){class, start - block, size};
    return zeroed && !fresh ? memset(start, 0, size) : start;
}

size_t arena_size_of(const void *pointer) {
    return ((const struct header *)pointer)[-1].size;
}

void arena_free(void *pointer) {
    struct header header = ((struct header *)pointer)[-1];
    void **block = (void **)((char *)pointer - header.lead);
    if (header.class >= CLASSES) {
        abort(); /* freed twice, or overrun */
    }
    ((struct header *)pointer)[-1].class = CLASSES;
    lock();
    *block = arena->free_blocks[header.class];
    arena->free_blocks[header.class] = block;
    unlock();
}
