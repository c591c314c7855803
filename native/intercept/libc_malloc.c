/* libc's malloc and its relatives. The target gets its memory from the engine's arena instead. */
#include "base/escape.h"
#include "emulate/access.h"
#include "emulate/malloc_arena.h"
#include "emulate/persistent_malloc.h"
#include "intercept/interceptors.h"
#include "record/recorder.h"
#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

extern void __libc_free(void *pointer);
extern void *__libc_realloc(void *pointer, size_t size);

static void *allocate(size_t size, size_t alignment, bool zeroed) {
    return persistent_malloc_is_on() ? persistent_malloc_allocate(size, alignment, zeroed)
                                     : arena_allocate(size, alignment, zeroed);
}

static void *on_malloc(size_t size) {
    return allocate(size, 0, false);
}

static void *on_calloc(size_t count, size_t size) {
    size_t total;
    return allocate(__builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total, 0, true);
}

static void *on_memalign(size_t alignment, size_t size) {
    size_t power = alignment > 1 && !(alignment >> 62)
                       ? (size_t)2 << (63 - __builtin_clzl(alignment - 1))
                       : alignment;
    return allocate(size, power, false);
}

static int on_posix_memalign(void **result, size_t alignment, size_t size) {
    if (alignment < sizeof(void *) || (alignment & (alignment - 1))) {
        return EINVAL;
    }
    void *block = allocate(size, alignment, false);
    if (block) {
        access_write(result, sizeof *result, STORE_PLAIN);
        *result = block;
    }
    return block ? 0 : ENOMEM;
}

static size_t on_malloc_usable_size(void *pointer) {
    if (persistent_malloc_owns(pointer)) {
        give_up(TROUBLE_PROGRAM, "it calls malloc_usable_size, which persistent_malloc lacks");
    }
    return arena_owns(pointer) ? arena_size_of(pointer) : malloc_usable_size(pointer);
}

static void on_free(void *pointer) {
    if (arena_owns(pointer)) {
        arena_free(pointer);
    } else if (persistent_malloc_owns(pointer)) {
        persistent_malloc_free(pointer);
    } else {
        __libc_free(pointer);
    }
}

static void *copy_to_block(void *block, const void *from, size_t size) {
    return persistent_malloc_is_on() ? access_copy(block, from, size) : memcpy(block, from, size);
}

static void *on_realloc(void *pointer, size_t size) {
    if (pointer && !size) {
        on_free(pointer);
        return NULL;
    }
    size_t old_size = persistent_malloc_owns(pointer) ? persistent_malloc_bound(pointer)
                      : pointer                       ? on_malloc_usable_size(pointer)
                                                      : 0;
    void *moved = on_malloc(size);
    if (moved && pointer) {
        copy_to_block(moved, pointer, least(size, old_size));
        on_free(pointer);
    }
    return moved;
}

static void *on_reallocarray(void *pointer, size_t count, size_t size) {
    size_t total;
    return on_realloc(pointer, __builtin_mul_overflow(count, size, &total) ? SIZE_MAX : total);
}

static char *on_strndup(const char *text, size_t limit) {
    size_t length = strnlen(text, limit);
    access_read(text, least(length + 1, limit));
    char *copy = on_malloc(length + 1);
    if (copy) {
        copy_to_block(copy, text, length);
        copy_to_block(copy + length, "", 1);
    }
    return copy;
}

static char *on_strdup(const char *text) {
    return on_strndup(text, strlen(text) + 1);
}

/* libc's own can be given a block of the arena too: by getline, or through a pointer that a
 * library's constructor took before its imports were redirected. */
EXPORT __attribute__((weak)) void free(void *pointer) {
    on_free(pointer);
}

EXPORT __attribute__((weak)) void *realloc(void *pointer, size_t size) {
    return arena_owns(pointer) || persistent_malloc_owns(pointer) ? on_realloc(pointer, size)
                                                                  : __libc_realloc(pointer, size);
}

const struct interceptor malloc_interceptors[] = {
    {"malloc", on_malloc},
    {"calloc", on_calloc},
    {"realloc", on_realloc},
    {"reallocarray", on_reallocarray},
    {"free", on_free},
    {"memalign", on_memalign},
    {"aligned_alloc", on_memalign},
    {"posix_memalign", on_posix_memalign},
    {"malloc_usable_size", on_malloc_usable_size},
    {"strdup", on_strdup},
    {"strndup", on_strndup},
    {NULL, NULL},
};
