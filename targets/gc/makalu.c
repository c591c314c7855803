/* The calls that depend on what a reference is: here an address, found conservatively. */
#include "makalu.h"

#include <string.h>

#include "conservative.h"
#include "object.h"
#include "roots.h"
#include "session.h"

static void (*free_callback)(void *object);

enum MAK_status MAK_start(void *region, size_t size) {
    return mak_session_create(region, size);
}

enum MAK_status MAK_restart(void *region, size_t size) {
    if (mak_region_has_moved(region, size)) {
        return MAK_BAD_ARGUMENT;
    }
    return mak_session_restart(region, size);
}

enum MAK_status MAK_start_off(void *region, size_t size) {
    if (mak_region_has_moved(region, size)) {
        return MAK_BAD_ARGUMENT;
    }
    return mak_session_recover(region, size);
}

enum MAK_status MAK_collect(struct MAK_collection *report) {
    return mak_session_collect(mak_trace_conservatively, report);
}

void MAK_close(void) {
    mak_session_close();
    free_callback = NULL;
}

void *MAK_malloc(size_t size) {
    return mak_allocate(size);
}

void *MAK_calloc(size_t count, size_t size) {
    size_t bytes;
    if (__builtin_mul_overflow(count, size, &bytes)) {
        return NULL;
    }
    void *object = mak_allocate(bytes);
    return object != NULL ? memset(object, 0, bytes) : NULL;
}

void *MAK_realloc(void *object, size_t size) {
    if (object == NULL) {
        return mak_allocate(size);
    }
    size_t old_bytes = MAK_usable_size(object);
    /* While frees are deferred, a rollback may want the old object back, tail included. */
    if (mak_object_bytes(size) == old_bytes && free_callback == NULL) {
        memset((char *)object + size, 0, old_bytes - size);
        return object;
    }
    void *moved = mak_allocate(size);
    if (moved != NULL) {
        memcpy(moved, object, size < old_bytes ? size : old_bytes);
        MAK_free(object);
    }
    return moved;
}

void MAK_free(void *object) {
    if (object != NULL && free_callback != NULL) {
        free_callback(object);
    } else {
        MAK_safe_free(object);
    }
}

size_t MAK_usable_size(const void *object) {
    return object != NULL ? mak_header_of_object(object)->core.size : 0;
}

void MAK_set_free_cb(void (*callback)(void *object)) {
    free_callback = callback;
}

void MAK_safe_free(void *object) {
    if (object != NULL) {
        mak_deallocate(object);
    }
}

enum MAK_status MAK_set_root(unsigned index, void *object) {
    return mak_root_store(index, (uintptr_t)object);
}

void *MAK_get_root(unsigned index) {
    return (void *)(uintptr_t)mak_root_load(index);
}
