#include "header_cache.h"

#include <string.h>

#include "../cache.h"

enum {
    CACHED_HEADERS = 16
};

struct header_cache {
    uint64_t opening;                           /* the value of `openings` that it is good for */
    struct mak_header *headers[CACHED_HEADERS]; /* by block number; atomic in the global cache */
};

static uint64_t openings;
static struct header_cache global_headers;
static __thread struct header_cache own_headers;

void mak_header_caches_forget(void) {
    global_headers = (struct header_cache){.opening = ++openings};
}

static struct mak_header **own_entry(size_t block) {
    if (own_headers.opening != openings) {
        own_headers = (struct header_cache){.opening = openings};
    }
    return &own_headers.headers[block % CACHED_HEADERS];
}

/* Another thread may be giving a stale header to another chunk, so its place and kind are read as
 * one word. If they fit, it is the header of the caller's object, which no one else can change. */
static bool describes(const struct mak_header *header, size_t block) {
    if (header == NULL) {
        return false;
    }
    uint64_t word = __atomic_load_n((const mak_word *)&header->core, __ATOMIC_RELAXED);
    struct mak_core core;
    memcpy(&core, &word, sizeof word);
    return core.first_block == block && mak_kind_holds_objects(core.kind);
}

struct mak_header *mak_cached_header_of_object(const void *object) {
    size_t block = mak_heap_offset(object) / MAK_BLOCK_BYTES;
    if (block >= mak_heap.max_blocks) {
        mak_abort_on_misuse("is not in the heap", object);
    }
    struct mak_header **entry =
        mak_own_cache != NULL ? own_entry(block) : &global_headers.headers[block % CACHED_HEADERS];
    struct mak_header *header = __atomic_load_n(entry, __ATOMIC_RELAXED);
    if (describes(header, block)) {
        mak_require_alignment(header, object);
        return header;
    }
    header = mak_header_of_object(object);
    __atomic_store_n(entry, header, __ATOMIC_RELAXED);
    return header;
}

struct mak_header *mak_cached_mapped_header(size_t block) {
    struct mak_header **entry = own_entry(block);
    if (!describes(*entry, block)) {
        *entry = mak_mapped_header(block);
    }
    return *entry;
}
