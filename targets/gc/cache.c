#include "cache.h"

#include <stdlib.h>

__thread struct mak_cache *mak_own_cache;

static struct {
    pthread_mutex_t lock;
    struct mak_cache *first;
    unsigned arena_caches[MAK_ARENAS];
    bool has_exit_key;
    pthread_key_t exit_key;
} registry = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void drain_cache(struct mak_cache *cache) {
    for (size_t granules = 1; granules < MAK_CACHE_LISTS; granules++) {
        if (cache->lists[granules].count > 0) {
            mak_free_list_truncate(&cache->lists[granules], 0);
        }
    }
}

/* Needs the registry's lock. */
static void retire_cache(struct mak_cache *cache) {
    drain_cache(cache);
    struct mak_cache **link = &registry.first;
    while (*link != cache) {
        link = &(*link)->next;
    }
    *link = cache->next;
    registry.arena_caches[cache->arena]--;
    *cache->owner = NULL;
    for (size_t granules = 1; granules < MAK_CACHE_LISTS; granules++) {
        free(cache->lists[granules].objects);
    }
    free(cache);
}

/* The key's value is not to be trusted: a close may have retired that cache already. */
static void on_thread_exit(void *stale_cache) {
    (void)stale_cache;
    pthread_mutex_lock(&registry.lock);
    if (mak_own_cache != NULL) {
        retire_cache(mak_own_cache);
    }
    pthread_mutex_unlock(&registry.lock);
}

/* The first of the least used arenas, so that a new thread takes over from one that has ended. */
static uint32_t join_arena(void) {
    uint32_t best = MAK_FIRST_ARENA;
    for (uint32_t arena = 0; arena < MAK_ARENAS; arena++) {
        best = registry.arena_caches[arena] < registry.arena_caches[best] ? arena : best;
    }
    registry.arena_caches[best]++;
    return best;
}

static bool register_cache(struct mak_cache *cache) {
    pthread_mutex_lock(&registry.lock);
    if (!registry.has_exit_key) {
        registry.has_exit_key = pthread_key_create(&registry.exit_key, on_thread_exit) == 0;
    }
    bool registered = registry.has_exit_key && pthread_setspecific(registry.exit_key, cache) == 0;
    if (registered) {
        cache->arena = join_arena();
        cache->owner = &mak_own_cache;
        cache->next = registry.first;
        registry.first = cache;
        mak_own_cache = cache;
    }
    pthread_mutex_unlock(&registry.lock);
    return registered;
}

/* The calling thread's list, made if need be. NULL without transient memory. */
static struct mak_free_list *own_list(size_t object_bytes) {
    if (mak_own_cache == NULL) {
        struct mak_cache *cache = calloc(1, sizeof *cache);
        if (cache == NULL || !register_cache(cache)) {
            free(cache);
            return NULL;
        }
    }
    struct mak_free_list *list = &mak_own_cache->lists[object_bytes / MAK_GRANULE_BYTES];
    if (list->objects == NULL) {
        uint32_t capacity = mak_free_list_capacity(object_bytes);
        list->objects = malloc(capacity * sizeof list->objects[0]);
        list->capacity = list->objects != NULL ? capacity : 0;
    }
    return list->objects != NULL ? list : NULL;
}

void *mak_small_allocate_slowly(size_t object_bytes) {
    struct mak_free_list *list = own_list(object_bytes);
    if (list == NULL) {
        return NULL;
    }
    struct mak_size_class *size_class = mak_size_class_for(object_bytes, mak_own_cache->arena);
    bool refilled = size_class != NULL && mak_free_list_refill(size_class, list);
    return refilled ? list->objects[--list->count] : NULL;
}

void mak_small_free_slowly(void *object, size_t object_bytes) {
    struct mak_free_list *list = own_list(object_bytes);
    if (list == NULL) {
        struct mak_free_list alone = {.objects = &object, .count = 1, .capacity = 1};
        mak_free_list_truncate(&alone, 0);
        return;
    }
    if (list->count == list->capacity) {
        mak_free_list_truncate(list, list->capacity / 2);
    }
    list->objects[list->count++] = object;
}

void mak_cache_drain_own(void) {
    if (mak_own_cache != NULL) {
        drain_cache(mak_own_cache);
    }
}

void mak_caches_retire(void) {
    pthread_mutex_lock(&registry.lock);
    while (registry.first != NULL) {
        retire_cache(registry.first);
    }
    pthread_mutex_unlock(&registry.lock);
}

const struct mak_cache *mak_caches_lock(void) {
    pthread_mutex_lock(&registry.lock);
    return registry.first;
}

void mak_caches_unlock(void) {
    pthread_mutex_unlock(&registry.lock);
}
