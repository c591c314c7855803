#include "session.h"

#include <sys/mman.h>

#include "cache.h"
#include "chunk.h"
#include "heap_file.h"
#include "log.h"
#include "rebuild.h"

/* Recovery rewrites all the auxiliary metadata, too much to track line by line. */
static bool recovered;

static void detach(void) {
    mak_size_classes_reset();
    mak_chunks_reset();
    mak_heap_detach();
    recovered = false;
}

/* Enter a phase if all went well, and let go of the region if not. */
static enum MAK_status enter(enum mak_phase phase, enum MAK_status status) {
    if (status == MAK_OK) {
        mak_heap.phase = phase;
    } else {
        detach();
    }
    return status;
}

static bool is_some_heap(const struct mak_base *base) {
    return (base->magic & MAK_MAGIC_NAME_MASK) == MAK_MAGIC_NAME;
}

/* Whether the region holds nothing but what MAK_start writes before the magic number. */
static bool is_unfinished(const struct mak_base *base, size_t size) {
    return base->magic == 0 && (base->address == 0 || base->address == mak_fixed_address()) &&
           (base->region_bytes == 0 || base->region_bytes == size) &&
           heap_file_is_blank(base, offsetof(struct mak_base, roots_used), size);
}

static enum MAK_status attach(void *region, size_t size, enum mak_addressing addressing) {
    if (!mak_heap_attach(region, size, addressing)) {
        return MAK_BAD_ARGUMENT;
    }
    const struct mak_base *base = mak_heap.base;
    if (base->magic != mak_magic()) {
        return is_unfinished(base, size) ? MAK_NO_HEAP : MAK_OTHER_FORMAT;
    }
    bool fits = base->region_bytes == size && base->address == mak_fixed_address();
    return fits ? MAK_OK : MAK_BAD_ARGUMENT;
}

enum MAK_status mak_session_create(void *region, size_t size, enum mak_addressing addressing) {
    if (mak_heap.phase != MAK_DETACHED) {
        return MAK_WRONG_PHASE;
    }
    enum MAK_status status = attach(region, size, addressing);
    bool is_other_data = status == MAK_OTHER_FORMAT && !is_some_heap(region);
    if (status != MAK_NO_HEAP && !is_other_data) {
        detach();
        return status == MAK_OK ? MAK_HEAP_EXISTS : status;
    }
    mak_heap_format(size);
    return enter(MAK_ONLINE, MAK_OK);
}

static enum MAK_status resume_closed_heap(void) {
    struct mak_base *base = mak_heap.base;
    if (base->state != MAK_STATE_CLOSED) {
        return MAK_NEEDS_RECOVERY;
    }
    enum MAK_status status = mak_rebuild_lists();
    if (status == MAK_OK) {
        /* A caller that fences before it changes a mark, as Atlas does, needs only the flush. */
        base->state = MAK_STATE_OPEN;
        persist(&base->state, sizeof base->state); /* "open" before any mark changes */
    }
    return status;
}

enum MAK_status mak_session_restart(void *region, size_t size, enum mak_addressing addressing) {
    if (mak_heap.phase == MAK_COLLECTED && region == mak_heap.base &&
        size == mak_heap.base->region_bytes && addressing == mak_heap.addressing) {
        return enter(MAK_ONLINE, MAK_OK);
    }
    if (mak_heap.phase != MAK_DETACHED) {
        return MAK_WRONG_PHASE;
    }
    enum MAK_status status = attach(region, size, addressing);
    return enter(MAK_ONLINE, status == MAK_OK ? resume_closed_heap() : status);
}

static enum MAK_status repair(void) {
    /* A killed process leaves its last stores in the caches. Nothing may be freed on the strength
     * of an unlinking that a power loss could still undo. */
    if (msync(mak_heap.base, mak_heap.base->region_bytes, MS_SYNC) != 0) {
        return MAK_NOT_SYNCED;
    }
    /* A closed heap can be collected too. The state is written back with the new log version,
     * before the marks are cleared. */
    mak_heap.base->state = MAK_STATE_OPEN;
    if (!mak_log_recover()) {
        return MAK_CORRUPT;
    }
    recovered = true;
    return mak_rebuild_for_marking();
}

enum MAK_status mak_session_recover(void *region, size_t size, enum mak_addressing addressing) {
    if (mak_heap.phase != MAK_DETACHED) {
        return MAK_WRONG_PHASE;
    }
    enum MAK_status status = attach(region, size, addressing);
    return enter(MAK_OFFLINE, status == MAK_OK ? repair() : status);
}

enum MAK_status mak_session_collect(const struct mak_tracer *tracer,
                                    struct MAK_collection *report) {
    if (mak_heap.phase != MAK_OFFLINE || mak_heap.addressing != tracer->addressing) {
        return MAK_WRONG_PHASE;
    }
    struct MAK_collection collection = {.live_objects = 0};
    enum MAK_status status = mak_mark_from_roots(tracer, &collection.helper_threads);
    if (status == MAK_OK) {
        status = mak_rebuild_from_marks(&collection);
    }
    if (report != NULL) {
        *report = collection;
    }
    return enter(MAK_COLLECTED, status);
}

static void flush_auxiliary(void) {
    if (recovered) {
        struct mak_extent extent = mak_heap.base->extent;
        persist_flush(mak_header(1), extent.headers * sizeof(struct mak_header));
        persist_flush(mak_heap.map, extent.blocks * sizeof mak_heap.map[0]);
        return;
    }
    mak_dirty_flush(&mak_chunks.dirty_map);
    for (struct mak_size_class *each = mak_first_size_class(); each != NULL; each = each->next) {
        mak_dirty_flush(&each->dirty_marks);
    }
}

void MAK_close(void) {
    if (mak_heap.phase == MAK_ONLINE || mak_heap.phase == MAK_COLLECTED) {
        struct mak_base *base = mak_heap.base;
        mak_caches_retire();
        mak_medium_drain();
        mak_idle_blocks_free();
        flush_auxiliary();
        persist_fence(); /* the marks and the map before "closed" */
        /* Losing this store loses no object, but a closed heap must restart with no collection. */
        base->state = MAK_STATE_CLOSED;
        persist(&base->state, sizeof base->state); /* "closed" before the return */
    }
    MAK_set_free_cb(NULL);
    detach();
}
