/* Gives each thread its own free lists of small objects, so that most allocations and frees take no
 * lock and flush nothing. */
#ifndef MAK_CACHE_H
#define MAK_CACHE_H

#include "free_list.h"

enum {
    MAK_CACHE_LISTS = MAK_SMALL_MAX_BYTES / MAK_GRANULE_BYTES + 1
};

struct mak_cache {
    struct mak_free_list lists[MAK_CACHE_LISTS]; /* by granules; no capacity until first used */
    struct mak_cache **owner;                    /* its thread's mak_own_cache */
    struct mak_cache *next;
    uint32_t arena; /* where its refills come from first */
};

extern __thread struct mak_cache *mak_own_cache;

void *mak_small_allocate_slowly(size_t object_bytes);
void mak_small_free_slowly(void *object, size_t object_bytes);

/* Give the calling thread's objects back to their blocks. */
void mak_cache_drain_own(void);

/* Drain and destroy the cache of every thread. */
void mak_caches_retire(void);

/* Between these two, no cache comes or goes. Returns the first. */
const struct mak_cache *mak_caches_lock(void);
void mak_caches_unlock(void);

static inline void *mak_small_allocate(size_t object_bytes) {
    struct mak_cache *cache = mak_own_cache;
    if (cache != NULL) {
        struct mak_free_list *list = &cache->lists[object_bytes / MAK_GRANULE_BYTES];
        if (list->count > 0) {
            return list->objects[--list->count];
        }
    }
    return mak_small_allocate_slowly(object_bytes);
}

static inline void mak_small_free(void *object, size_t object_bytes) {
    struct mak_cache *cache = mak_own_cache;
    if (cache != NULL) {
        struct mak_free_list *list = &cache->lists[object_bytes / MAK_GRANULE_BYTES];
        if (list->count < list->capacity) {
            list->objects[list->count++] = object;
            return;
        }
    }
    mak_small_free_slowly(object, object_bytes);
}

#endif
