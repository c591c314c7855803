#include "inspect.h"

#include <stdlib.h>

#include "cache.h"
#include "object.h"

static void give_up(struct mak_listed *listed, enum MAK_status status, const char *problem) {
    listed->status = status;
    listed->problem = problem;
}

/* The header of the block of `object_bytes` objects in which one starts at `offset`, or none. */
static uint32_t find_block(size_t offset, size_t object_bytes) {
    size_t block = offset / MAK_BLOCK_BYTES;
    if (block >= mak_heap.base->extent.blocks || offset % MAK_BLOCK_BYTES % object_bytes != 0) {
        return MAK_NO_HEADER;
    }
    uint32_t number = mak_heap.map[block];
    if (number > mak_heap.base->extent.headers) {
        return MAK_NO_HEADER;
    }
    struct mak_core core = mak_header(number)->core;
    bool fits = core.kind == MAK_OBJECT_BLOCK && core.first_block == block;
    return fits && core.size == object_bytes ? number : MAK_NO_HEADER;
}

static void add_object(struct mak_listed *listed, const void *object, size_t object_bytes) {
    size_t offset = mak_heap_offset(object);
    uint32_t number = find_block(offset, object_bytes);
    size_t index = offset % MAK_BLOCK_BYTES / object_bytes;
    size_t word = index / MAK_WORD_BITS;
    if (number == MAK_NO_HEADER) {
        give_up(listed, MAK_CORRUPT, "a free list holds what is not an object of its size");
    } else if ((mak_header(number)->marks[word] & mak_mark_bit(index)) == 0) {
        give_up(listed, MAK_CORRUPT, "an object on a free list is not marked");
    } else if ((listed->marks[number][word] & mak_mark_bit(index)) != 0) {
        give_up(listed, MAK_CORRUPT, "an object is on the free lists twice");
    } else {
        listed->marks[number][word] |= mak_mark_bit(index);
    }
}

static void add_list(struct mak_listed *listed, const struct mak_free_list *list,
                     size_t object_bytes) {
    if (list->count == 0) {
        return;
    }
    if (listed->marks == NULL) {
        listed->marks = calloc(mak_heap.base->extent.headers + 1, sizeof listed->marks[0]);
    }
    if (listed->marks == NULL) {
        give_up(listed, MAK_NO_MEMORY, "there is no memory to inspect the free lists");
    }
    for (uint32_t index = 0; index < list->count && listed->status == MAK_OK; index++) {
        add_object(listed, list->objects[index], object_bytes);
    }
}

struct mak_listed mak_find_listed_objects(void) {
    struct mak_listed listed = {.status = MAK_OK};
    for (const struct mak_cache *cache = mak_caches_lock(); cache != NULL; cache = cache->next) {
        for (size_t granules = 1; granules < MAK_CACHE_LISTS; granules++) {
            add_list(&listed, &cache->lists[granules], granules * MAK_GRANULE_BYTES);
        }
    }
    mak_caches_unlock();
    for (struct mak_size_class *each = mak_first_size_class(); each != NULL; each = each->next) {
        add_list(&listed, &each->shared, each->object_bytes);
    }
    return listed;
}

static void visit_chunk(const struct mak_header *header, const uint64_t *listed_marks,
                        void (*visit)(void *, size_t, void *), void *context) {
    char *start = mak_chunk_start(header);
    size_t object_bytes = header->core.size;
    size_t usable_bytes = mak_usable_bytes(header);
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        uint64_t live = header->marks[word] & ~(listed_marks != NULL ? listed_marks[word] : 0);
        for (; live != 0; live &= live - 1) {
            size_t index = word * MAK_WORD_BITS + (size_t)__builtin_ctzll(live);
            visit(start + index * object_bytes, usable_bytes, context);
        }
    }
}

enum MAK_status MAK_walk(void (*visit)(void *object, size_t size, void *context), void *context) {
    if (mak_heap.phase != MAK_ONLINE && mak_heap.phase != MAK_COLLECTED) {
        return MAK_WRONG_PHASE;
    }
    struct mak_listed listed = mak_find_listed_objects();
    size_t headers = listed.status == MAK_OK ? mak_heap.base->extent.headers : 0;
    for (size_t number = 1; number <= headers; number++) {
        const struct mak_header *header = mak_header(number);
        if (mak_kind_holds_objects(header->core.kind)) {
            visit_chunk(header, listed.marks != NULL ? listed.marks[number] : NULL, visit, context);
        }
    }
    free(listed.marks);
    return listed.status;
}
