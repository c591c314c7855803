#include "heap.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* The base, the unused header 0, and padding before the first block. */
    FIXED_BYTES = sizeof(struct mak_base) + sizeof(struct mak_header) + MAK_BLOCK_BYTES,
    BYTES_PER_BLOCK = MAK_BLOCK_BYTES + sizeof(struct mak_header) + sizeof(uint32_t),
    FIRST_LOG_VERSION = 1
};

struct mak_heap mak_heap;
pthread_mutex_t mak_heap_lock = PTHREAD_MUTEX_INITIALIZER;

bool mak_heap_attach(void *region, size_t size, enum mak_addressing addressing) {
    if (region == NULL || (uintptr_t)region % MAK_BLOCK_BYTES != 0) {
        return false;
    }
    size_t max_blocks = size < FIXED_BYTES ? 0 : (size - FIXED_BYTES) / BYTES_PER_BLOCK;
    if (max_blocks == 0 || max_blocks >= UINT32_MAX) {
        return false;
    }
    struct mak_base *base = region;
    struct mak_header *headers = (struct mak_header *)(base + 1);
    uint32_t *map = (uint32_t *)(headers + 1 + max_blocks);
    size_t metadata_bytes = (size_t)((char *)(map + max_blocks) - (char *)region);
    mak_heap.addressing = addressing;
    mak_heap.base = base;
    mak_heap.headers = headers;
    mak_heap.map = map;
    mak_heap.blocks = (char *)region + mak_blocks_for(metadata_bytes) * MAK_BLOCK_BYTES;
    mak_heap.max_blocks = max_blocks;
    return true;
}

void mak_heap_detach(void) {
    mak_heap = (struct mak_heap){.phase = MAK_DETACHED};
}

void mak_heap_format(size_t size) {
    struct mak_base *base = mak_heap.base;
    size_t used_bytes = offsetof(struct mak_base, roots);
    memset(base, 0, used_bytes);
    base->address = mak_fixed_address();
    base->region_bytes = size;
    base->log_version = FIRST_LOG_VERSION;
    base->state = MAK_STATE_OPEN;
    persist(base, used_bytes); /* the empty heap before the magic number */
    base->magic = mak_magic();
    /* This thread's next fence would do, unless another thread is the first to allocate. */
    persist(&base->magic, sizeof base->magic); /* the magic number before any thread's objects */
}

bool mak_extent_is_valid(void) {
    const struct mak_base *base = mak_heap.base;
    return base->extent.blocks <= mak_heap.max_blocks &&
           base->extent.headers <= base->extent.blocks && base->roots_used <= MAK_ROOTS;
}

bool mak_core_is_valid(struct mak_core core) {
    size_t blocks = mak_heap.base->extent.blocks;
    if (core.first_block >= blocks || core.size > (blocks - core.first_block) * MAK_BLOCK_BYTES) {
        return false;
    }
    if (core.size == 0 || core.size % MAK_GRANULE_BYTES != 0) {
        return false;
    }
    switch (core.kind) {
    case MAK_FREE_CHUNK:
        return core.size % MAK_BLOCK_BYTES == 0;
    case MAK_OBJECT_BLOCK:
        return core.size <= MAK_MEDIUM_MAX_BYTES;
    case MAK_LARGE_OBJECT:
        return core.size > MAK_MEDIUM_MAX_BYTES;
    default:
        return false;
    }
}

struct mak_header *mak_header_of_object(const void *object) {
    size_t offset = mak_heap_offset(object);
    size_t block = offset / MAK_BLOCK_BYTES;
    if (block >= mak_heap.max_blocks || mak_heap.map[block] > mak_heap.max_blocks) {
        mak_abort_on_misuse("is not in the heap", object);
    }
    struct mak_header *header = mak_header_of_block(block);
    if (!mak_kind_holds_objects(header->core.kind) || header->core.first_block != block) {
        mak_abort_on_misuse("is not an allocated object", object);
    }
    mak_require_alignment(header, object);
    return header;
}

void mak_require_alignment(const struct mak_header *header, const void *object) {
    size_t alignment = header->core.kind == MAK_LARGE_OBJECT ? MAK_BLOCK_BYTES : MAK_GRANULE_BYTES;
    if (((uintptr_t)object & (alignment - 1)) != 0) {
        mak_abort_on_misuse("is not an allocated object", object);
    }
}

void mak_abort_on_misuse(const char *what, const void *object) {
    fprintf(stderr, "makalu: %p %s\n", object, what);
    abort();
}

void mak_abort_on_bad_free(const void *object) {
    mak_abort_on_misuse("was freed, but was not allocated", object);
}
