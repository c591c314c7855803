/* The calls that depend on what a reference is. Here it is an offset, and an object's type says
 * which of its words hold one. makalu.c has the same calls for addresses. */
#include "makalu_rel.h"

#include <string.h>

#include "../object.h"
#include "../roots.h"
#include "../session.h"
#include "header_cache.h"
#include "precise.h"

enum MAK_status MAK_rel_start(void *region, size_t size) {
    mak_header_caches_forget();
    return mak_session_create(region, size, MAK_RELATIVE);
}

enum MAK_status MAK_rel_restart(void *region, size_t size) {
    mak_header_caches_forget();
    return mak_session_restart(region, size, MAK_RELATIVE);
}

enum MAK_status MAK_rel_start_off(void *region, size_t size) {
    mak_header_caches_forget();
    return mak_session_recover(region, size, MAK_RELATIVE);
}

enum MAK_status MAK_rel_collect(MAK_type_callback *describe, struct MAK_collection *report) {
    if (describe == NULL) {
        return MAK_BAD_ARGUMENT;
    }
    return mak_session_collect(mak_precise_tracer(describe), report);
}

/* Room for the type as well. A size that overflows becomes one that no heap has. */
static size_t padded(size_t size) {
    return size < SIZE_MAX - sizeof(mak_type) ? size + sizeof(mak_type) : SIZE_MAX;
}

void *MAK_rel_malloc(size_t size, uint32_t type) {
    void *object = mak_allocate(padded(size), MAK_RELATIVE);
    if (object != NULL) {
        mak_type *slot = mak_type_slot(object, mak_object_bytes(padded(size)));
        *slot = type;
        /* The caller's own fence would do, unless another thread is the one to publish it. */
        persist(slot, sizeof *slot); /* the type before any thread publishes the object */
    }
    return object;
}

void *MAK_rel_calloc(size_t count, size_t size, uint32_t type) {
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes)) {
        return NULL;
    }
    void *object = MAK_rel_malloc(bytes, type);
    return object != NULL ? memset(object, 0, bytes) : NULL;
}

void *MAK_rel_realloc(void *object, size_t size, uint32_t type) {
    if (object == NULL) {
        return MAK_rel_malloc(size, type);
    }
    size_t old_size = MAK_rel_usable_size(object);
    if (mak_can_resize_in_place(padded(old_size), padded(size))) {
        return object;
    }
    void *moved = MAK_rel_malloc(size, MAK_rel_type_of(object));
    if (moved != NULL) {
        memcpy(moved, object, size < old_size ? size : old_size);
        MAK_rel_free(object);
    }
    return moved;
}

void MAK_rel_free(void *object) {
    mak_deallocate_or_defer(object, mak_cached_header_of_object);
}

void MAK_rel_safe_free(void *object) {
    mak_deallocate(object, mak_cached_header_of_object);
}

size_t MAK_rel_usable_size(const void *object) {
    return object != NULL ? mak_usable_bytes(mak_cached_header_of_object(object)) : 0;
}

uint32_t MAK_rel_type_of(const void *object) {
    return *mak_type_slot(object, mak_cached_header_of_object(object)->core.size);
}

enum MAK_status MAK_rel_set_root(unsigned index, void *object) {
    return mak_root_store(index, MAK_to_relative(object), MAK_RELATIVE);
}

void *MAK_rel_get_root(unsigned index) {
    return MAK_to_absolute(mak_root_load(index, MAK_RELATIVE));
}

uint64_t MAK_to_relative(const void *address) {
    return address != NULL ? (uintptr_t)address - (uintptr_t)mak_heap.base : 0;
}

void *MAK_to_absolute(uint64_t relative) {
    return relative != 0 ? (void *)((uintptr_t)mak_heap.base + relative) : NULL;
}
