/* The calls of makalu.h that depend on what a reference is. Here it is an address, and any word
 * that looks like one counts. rel/makalu_rel.c has the same calls for offsets. */
#include "makalu.h"

#include <string.h>

#include "conservative.h"
#include "object.h"
#include "roots.h"
#include "session.h"

enum MAK_status MAK_start(void *region, size_t size) {
    return mak_session_create(region, size, MAK_ABSOLUTE);
}

enum MAK_status MAK_restart(void *region, size_t size) {
    return mak_session_restart(region, size, MAK_ABSOLUTE);
}

enum MAK_status MAK_start_off(void *region, size_t size) {
    return mak_session_recover(region, size, MAK_ABSOLUTE);
}

enum MAK_status MAK_collect(struct MAK_collection *report) {
    return mak_session_collect(&mak_conservative_tracer, report);
}

void *MAK_malloc(size_t size) {
    return mak_allocate(size, MAK_ABSOLUTE);
}

void *MAK_calloc(size_t count, size_t size) {
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes)) {
        return NULL;
    }
    void *object = MAK_malloc(bytes);
    return object != NULL ? memset(object, 0, bytes) : NULL;
}

void *MAK_realloc(void *object, size_t size) {
    if (object == NULL) {
        return MAK_malloc(size);
    }
    size_t old_bytes = MAK_usable_size(object);
    if (mak_can_resize_in_place(old_bytes, size)) {
        memset((char *)object + size, 0, old_bytes - size);
        return object;
    }
    void *moved = MAK_malloc(size);
    if (moved != NULL) {
        memcpy(moved, object, size < old_bytes ? size : old_bytes);
        MAK_free(object);
    }
    return moved;
}

void MAK_free(void *object) {
    mak_deallocate_or_defer(object, mak_header_of_object);
}

void MAK_safe_free(void *object) {
    mak_deallocate(object, mak_header_of_object);
}

size_t MAK_usable_size(const void *object) {
    return object != NULL ? mak_usable_bytes(mak_header_of_object(object)) : 0;
}

enum MAK_status MAK_set_root(unsigned index, void *object) {
    return mak_root_store(index, (uintptr_t)object, MAK_ABSOLUTE);
}

void *MAK_get_root(unsigned index) {
    return (void *)(uintptr_t)mak_root_load(index, MAK_ABSOLUTE);
}
