#include "emulate/malloc_arena.h"

#include "base/escape.h"
#include "emulate/scheduler.h"
#include "sandbox/layout.h"
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    ALIGNMENT = 16,
    CLASSES = 160,
    CLASSES_PER_DOUBLING = 4,
    HUGE_PAGE_BYTES = 1 << 21,
    SMALL_PAGED_BYTES = 1 << 19, /* at its start, so that a modest target pays for no huge page */
    HUGE_PAGED_BYTES = 1 << 24,  /* after that */
    RETURNED_BYTES = 1 << 26     /* a recovery that used more gives its pages back */
};

static const size_t ARENA_BYTES = LAYOUT_ARENA_BYTES - HUGE_PAGE_BYTES;

/* Before each allocation. A free block starts with one too, and then has the address of the next.
 */
struct header {
    uint32_t
        check; /* of the other fields and of where it is; it tells a free block from a used one */
    uint32_t lead; /* bytes from the start of the block */
    uint64_t size : 56;
    uint64_t class : 8;
};

struct free_block {
    struct header header;
    struct free_block *next;
};

static const uint64_t GUARD = 0xc3a5c85c97cb3127;

/* At the start of the arena. */
static struct arena {
    size_t used;
    struct free_block *free_blocks[CLASSES];
    bool lock;
} *arena;

static size_t touched; /* the arena is zero beyond this */
static struct arena *saved;

/* Where each recovery is a new process, faulting its memory in is most of its cost. */
void arena_init(void) {
    uintptr_t address = layout_arena_address() ? layout_arena_address() : LAYOUT_ARENA;
    arena = mmap((void *)(address + HUGE_PAGE_BYTES - SMALL_PAGED_BYTES), ARENA_BYTES,
                 PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    require(arena != MAP_FAILED, "reserve memory for the target's malloc");
    madvise((char *)arena + SMALL_PAGED_BYTES, HUGE_PAGED_BYTES, MADV_HUGEPAGE);
    arena->used = round_up(sizeof *arena, ALIGNMENT);
    touched = arena->used;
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
    size_t kept = least(
        touched, greatest(round_up(saved->used, 1 << 16), SMALL_PAGED_BYTES + HUGE_PAGED_BYTES));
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
    if (size <= class_bytes(0)) {
        return 0;
    }
    size_t units = (size - 1) / ALIGNMENT;
    uint32_t doublings = 63 - __builtin_clzl(units / CLASSES_PER_DOUBLING);
    return doublings * CLASSES_PER_DOUBLING + (units >> doublings) - CLASSES_PER_DOUBLING + 1;
}

static void lock(void) {
    while (scheduler_is_off() && __atomic_test_and_set(&arena->lock, __ATOMIC_ACQUIRE)) {
        scheduler_yield();
    }
}

static void unlock(void) {
    __atomic_clear(&arena->lock, __ATOMIC_RELEASE);
}

void arena_misused(const char *what) {
    dprintf(STDERR_FILENO, "malloc: %s\n", what);
    abort();
}

static uint32_t check_of(const struct header *header, uint64_t state) {
    return mix(((uintptr_t)header ^ state) + header->lead,
               (uint64_t)header->size << 8 | header->class);
}

/* glibc rounds a size up, and an overrun within that does no harm. The word after it, if the block
 * has room, must stay as it is. */
static uint64_t *guard_of(const struct header *header) {
    size_t usable =
        greatest(round_up(header->size + WORD_BYTES, ALIGNMENT), 2 * ALIGNMENT) - WORD_BYTES;
    bool fits = header->lead + usable + WORD_BYTES <= class_bytes(header->class);
    return fits ? (uint64_t *)((char *)(header + 1) + usable) : NULL;
}

static struct header *header_of(const void *pointer) {
    struct header *header = (struct header *)pointer - 1;
    if ((uintptr_t)pointer % ALIGNMENT || header->check != check_of(header, GUARD)) {
        arena_misused("double free, invalid pointer or overrun detected");
    }
    if (guard_of(header) && *guard_of(header) != GUARD) {
        arena_misused("a write past the end of a block was detected");
    }
    return header;
}

/* `fresh` says whether the block is still all zeros. */
static char *take_block(uint32_t class, bool *fresh) {
    lock();
    struct free_block *freed = arena->free_blocks[class];
    char *block = (char *)freed;
    *fresh = !block && arena->used >= touched;
    if (freed) {
        if (freed->header.check != check_of(&freed->header, (uintptr_t)freed->next)) {
            arena_misused("a write to a freed block was detected");
        }
        arena->free_blocks[class] = freed->next;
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
    struct header *header = (struct header *)start - 1;
    *header = (struct header){.lead = start - block, .size = size, .class = class};
    header->check = check_of(header, GUARD);
    if (guard_of(header)) {
        *guard_of(header) = GUARD;
    }
    return zeroed && !fresh ? memset(start, 0, size) : start;
}

size_t arena_size_of(const void *pointer) {
    return header_of(pointer)->size;
}

void arena_free(void *pointer) {
    struct header *header = header_of(pointer);
    uint32_t class = header->class;
    struct free_block *block = (struct free_block *)((char *)pointer - header->lead);
    header->check = ~header->check;
    lock();
    *block = (struct free_block){.header.class = class, .next = arena->free_blocks[class]};
    block->header.check = check_of(&block->header, (uintptr_t)block->next);
    arena->free_blocks[class] = block;
    unlock();
}
