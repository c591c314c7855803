#include "object.h"

#include "cache.h"
#include "chunk.h"

static void (*free_callback)(void *object);

size_t mak_object_bytes(size_t size) {
    if (size == 0) {
        return MAK_GRANULE_BYTES;
    }
    return (size + MAK_GRANULE_BYTES - 1) / MAK_GRANULE_BYTES * MAK_GRANULE_BYTES;
}

static inline void *take_object(size_t object_bytes) {
    if (object_bytes <= MAK_SMALL_MAX_BYTES) {
        return mak_small_allocate(object_bytes);
    }
    if (object_bytes <= MAK_MEDIUM_MAX_BYTES) {
        return mak_medium_allocate(object_bytes);
    }
    struct mak_header *header = mak_new_chunk(object_bytes, MAK_FIRST_ARENA);
    return header != NULL ? mak_chunk_start(header) : NULL;
}

/* One object on a free list holds a whole block, and may keep two free chunks apart. */
static void *take_object_after_draining(size_t object_bytes) {
    mak_cache_drain_own();
    mak_medium_drain();
    return take_object(object_bytes);
}

/* The collector reads whole granules, so a stale pointer in the slack would keep garbage alive.
 * These stores need no flush: they come before the caller's own stores to the same line, which the
 * caller writes back before it publishes the object. */
static void clear_last_granule(char *object, size_t object_bytes) {
    uint64_t *words = (uint64_t *)(object + object_bytes - MAK_GRANULE_BYTES);
    for (size_t word = 0; word < MAK_GRANULE_BYTES / sizeof *words; word++) {
        words[word] = 0;
    }
}

void *mak_allocate(size_t size, enum mak_addressing addressing) {
    if (mak_heap.phase != MAK_ONLINE || mak_heap.addressing != addressing ||
        size > mak_heap.max_blocks * MAK_BLOCK_BYTES) {
        return NULL;
    }
    size_t object_bytes = mak_object_bytes(size);
    void *object = take_object(object_bytes);
    if (object == NULL) {
        object = take_object_after_draining(object_bytes);
    }
    if (object != NULL && size != object_bytes) {
        clear_last_granule(object, object_bytes);
    }
    return object;
}

void mak_deallocate(void *object, mak_header_lookup *header_of) {
    if (object == NULL || mak_heap.phase != MAK_ONLINE) {
        return;
    }
    struct mak_header *header = header_of(object);
    size_t object_bytes = header->core.size;
    if (object_bytes <= MAK_SMALL_MAX_BYTES) {
        mak_small_free(object, object_bytes);
    } else if (object_bytes <= MAK_MEDIUM_MAX_BYTES) {
        mak_medium_free(object, object_bytes);
    } else {
        mak_chunk_free(header);
    }
}

void MAK_set_free_cb(void (*callback)(void *object)) {
    free_callback = callback;
}

void mak_deallocate_or_defer(void *object, mak_header_lookup *header_of) {
    if (object != NULL && free_callback != NULL) {
        free_callback(object);
    } else {
        mak_deallocate(object, header_of);
    }
}

/* While frees are deferred, a rollback may want the old object back, tail included. */
bool mak_can_resize_in_place(size_t object_bytes, size_t size) {
    return mak_object_bytes(size) == object_bytes && free_callback == NULL;
}
