/* The open heap: where the parts of its region are, and how to get from one to another.
 *
 * Locks are taken in this order: the registry of thread caches, one medium free list, the heap, one
 * size class.
 */
#ifndef MAK_HEAP_H
#define MAK_HEAP_H

#include <pthread.h>
#include <stdbool.h>

#include "layout.h"

enum mak_phase {
    MAK_DETACHED,
    MAK_OFFLINE,
    MAK_COLLECTED,
    MAK_ONLINE
};

/* Every call reads it, so it shares its line with nothing that changes. */
struct mak_heap {
    _Alignas(PERSIST_LINE_BYTES) enum mak_phase phase;
    enum mak_addressing addressing;
    struct mak_base *base;
    struct mak_header *headers;
    uint32_t *map;
    char *blocks;
    size_t max_blocks;
};

extern struct mak_heap mak_heap;

/* Guards the core metadata, the log, the map, and the chunk and spare lists. */
extern pthread_mutex_t mak_heap_lock;

/* Lay mak_heap over a region without touching it. False if no heap can lie there. */
bool mak_heap_attach(void *region, size_t size, enum mak_addressing addressing);
void mak_heap_detach(void);

/* Write an empty heap, open, into the attached region. */
void mak_heap_format(size_t size);

/* Whether damaged metadata could lead outside the region. */
bool mak_extent_is_valid(void);
bool mak_core_is_valid(struct mak_core core);

/* The header of an object that the caller owns. Aborts on what plainly is no object. */
struct mak_header *mak_header_of_object(const void *object);

/* Abort unless an object of this chunk could start at `object`. */
void mak_require_alignment(const struct mak_header *header, const void *object);
_Noreturn void mak_abort_on_misuse(const char *what, const void *object);
_Noreturn void mak_abort_on_bad_free(const void *object);

static inline uint64_t mak_magic(void) {
    return MAK_MAGIC_VERSION | MAK_MAGIC_NAME | mak_heap.addressing;
}

/* The address that the attached heap must have been made at; 0 if any will do. */
static inline uint64_t mak_fixed_address(void) {
    return mak_heap.addressing == MAK_ABSOLUTE ? (uintptr_t)mak_heap.base : 0;
}

static inline struct mak_header *mak_header(size_t number) {
    return &mak_heap.headers[number];
}

static inline uint32_t mak_header_number(const struct mak_header *header) {
    return (uint32_t)(header - mak_heap.headers);
}

static inline struct mak_header *mak_header_of_block(size_t block) {
    return mak_header(mak_heap.map[block]);
}

static inline size_t mak_heap_offset(const void *address) {
    return (uintptr_t)address - (uintptr_t)mak_heap.blocks;
}

static inline char *mak_chunk_start(const struct mak_header *header) {
    return mak_heap.blocks + (size_t)header->core.first_block * MAK_BLOCK_BYTES;
}

static inline size_t mak_blocks_for(size_t bytes) {
    return (bytes + MAK_BLOCK_BYTES - 1) / MAK_BLOCK_BYTES;
}

static inline size_t mak_chunk_blocks(const struct mak_header *header) {
    return mak_blocks_for(header->core.size);
}

static inline bool mak_kind_holds_objects(uint32_t kind) {
    return kind == MAK_OBJECT_BLOCK || kind == MAK_LARGE_OBJECT;
}

/* The header that the map names for a block within the extent, if that holds objects; or NULL. The
 * map is stale inside free chunks, so the chunk need not cover the block. */
static inline struct mak_header *mak_mapped_header(size_t block) {
    uint32_t number = mak_heap.map[block];
    if (number == MAK_NO_HEADER || number > mak_heap.base->extent.headers) {
        return NULL;
    }
    struct mak_header *header = mak_header(number);
    return mak_kind_holds_objects(header->core.kind) ? header : NULL;
}

static inline uint32_t mak_objects_per_chunk(size_t object_bytes) {
    return object_bytes > MAK_MEDIUM_MAX_BYTES ? 1 : MAK_BLOCK_BYTES / (uint32_t)object_bytes;
}

/* The bit of object `index` within its word of marks. */
static inline uint64_t mak_mark_bit(size_t index) {
    return UINT64_C(1) << (index % MAK_WORD_BITS);
}

/* Word `word` of the marks of a chunk whose `objects` objects are all marked. */
static inline uint64_t mak_full_marks(size_t objects, size_t word) {
    if (word == objects / MAK_WORD_BITS) {
        return mak_mark_bit(objects) - 1;
    }
    return word < objects / MAK_WORD_BITS ? UINT64_MAX : 0;
}

static inline uint32_t mak_count_marks(const uint64_t words[MAK_MARK_WORDS]) {
    uint32_t count = 0;
    for (size_t word = 0; word < MAK_MARK_WORDS; word++) {
        uint64_t marks = words[word];
        count += marks == 0 ? 0 : (uint32_t)__builtin_popcountll(marks);
    }
    return count;
}

#endif
