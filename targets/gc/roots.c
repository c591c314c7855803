#include "roots.h"

#include "heap.h"

/* A root is durable on return. Atlas alone has no need of that, because it keeps its own root and
 * stores it here before each collection. */
enum MAK_status mak_root_store(unsigned index, uint64_t value, enum mak_addressing addressing) {
    if (mak_heap.phase == MAK_DETACHED || mak_heap.addressing != addressing) {
        return MAK_WRONG_PHASE;
    }
    if (index >= MAK_ROOTS) {
        return MAK_BAD_ARGUMENT;
    }
    struct mak_base *base = mak_heap.base;
    pthread_mutex_lock(&mak_heap_lock);
    size_t used = base->roots_used;
    size_t first = index < used ? index : used;
    for (size_t skipped = first; skipped < index; skipped++) {
        base->roots[skipped] = 0;
    }
    base->roots[index] = value;
    size_t changed_bytes = (index + 1 - first) * sizeof base->roots[0];
    persist(&base->roots[first], changed_bytes); /* the roots before their count, or the return */
    if (index >= used) {
        base->roots_used = index + 1;
        persist(&base->roots_used, sizeof base->roots_used); /* the count before the return */
    }
    pthread_mutex_unlock(&mak_heap_lock);
    return MAK_OK;
}

uint64_t mak_root_load(unsigned index, enum mak_addressing addressing) {
    if (mak_heap.phase == MAK_DETACHED || mak_heap.addressing != addressing) {
        return 0;
    }
    pthread_mutex_lock(&mak_heap_lock);
    uint64_t value = index < mak_heap.base->roots_used ? mak_heap.base->roots[index] : 0;
    pthread_mutex_unlock(&mak_heap_lock);
    return value;
}
