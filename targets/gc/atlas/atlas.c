/* Opens and closes an Atlas heap, and passes allocation calls on to gc. */
#include "atlas.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>

#include "heap_file.h"
#include "makalu.h"
#include "ring.h"
#include "rollback.h"
#include "section.h"
#include "stability.h"

enum {
    COLLECTOR_ROOT = 0
};

static enum atlas_status translate(enum MAK_status status) {
    switch (status) {
    case MAK_OK:
        return ATLAS_OK;
    case MAK_BAD_ARGUMENT:
        return ATLAS_BAD_ARGUMENT;
    case MAK_WRONG_PHASE:
        return ATLAS_ALREADY_OPEN;
    case MAK_OTHER_FORMAT:
        return ATLAS_OTHER_FORMAT;
    case MAK_NO_MEMORY:
    case MAK_NOT_SYNCED:
        return ATLAS_SYSTEM_ERROR;
    default:
        return ATLAS_CORRUPT;
    }
}

/* A new file is all zeros, which are empty logs. The first raising of the floor writes this back.
 */
static bool adopt_format(void) {
    struct atlas_base *base = &atlas_file->base;
    bool is_unfinished =
        base->magic == 0 && (base->ring_entries == 0 || base->ring_entries == ATLAS_RING_ENTRIES) &&
        heap_file_is_blank(base,
                           offsetof(struct atlas_base, ring_entries) + sizeof base->ring_entries,
                           ATLAS_HEAP_OFFSET);
    if (is_unfinished) {
        base->ring_entries = ATLAS_RING_ENTRIES;
        persist_order();
        base->magic = ATLAS_MAGIC;
    }
    return base->magic == ATLAS_MAGIC && base->ring_entries == ATLAS_RING_ENTRIES;
}

/* The collector's root cannot be logged, so it is only a copy, made when it is needed. */
static enum MAK_status collect(void *heap, size_t size) {
    enum MAK_status status = MAK_set_root(COLLECTOR_ROOT, atlas_get_root());
    if (status == MAK_OK) {
        status = MAK_collect(NULL);
    }
    return status == MAK_OK ? MAK_restart(heap, size) : status;
}

static enum MAK_status open_heap(void *heap, size_t size) {
    enum MAK_status status = MAK_restart(heap, size);
    bool crashed = status == MAK_NEEDS_RECOVERY;
    if (crashed) {
        status = MAK_start_off(heap, size);
    } else if (status == MAK_NO_HEAP) {
        status = MAK_start(heap, size);
    }
    if (status != MAK_OK) {
        return status;
    }
    if (!atlas_roll_back()) {
        status = MAK_CORRUPT;
    } else if (crashed) {
        status = collect(heap, size);
    }
    if (status != MAK_OK) {
        MAK_close();
    }
    return status;
}

static enum atlas_status start(size_t size) {
    if (!adopt_format()) {
        return ATLAS_OTHER_FORMAT;
    }
    enum MAK_status status = open_heap((char *)atlas_file + ATLAS_HEAP_OFFSET, size);
    if (status != MAK_OK) {
        return translate(status);
    }
    int error = atlas_logs_start();
    if (error != 0) {
        MAK_close();
        errno = error;
        return ATLAS_SYSTEM_ERROR;
    }
    MAK_set_free_cb(atlas_defer_free);
    return ATLAS_OK;
}

static void unmap(void) {
    MAK_unmap_region(atlas_file, atlas_file_bytes);
    atlas_file = NULL;
}

enum atlas_status atlas_open(const char *directory, size_t size) {
    if (atlas_file != NULL) {
        return ATLAS_ALREADY_OPEN;
    }
    char path[PATH_MAX];
    if (size < ATLAS_MIN_HEAP_BYTES ||
        snprintf(path, sizeof path, "%s/atlas", directory) >= (int)sizeof path ||
        __builtin_add_overflow(size, ATLAS_HEAP_OFFSET, &atlas_file_bytes)) {
        return ATLAS_BAD_ARGUMENT;
    }
    atlas_file = MAK_map_region(path, ATLAS_ADDRESS, atlas_file_bytes);
    if (atlas_file == NULL) {
        return errno == EINVAL ? ATLAS_BAD_ARGUMENT : ATLAS_SYSTEM_ERROR;
    }
    enum atlas_status status = start(size);
    if (status != ATLAS_OK) {
        unmap();
    }
    return status;
}

void atlas_close(void) {
    if (atlas_file != NULL) {
        atlas_logs_stop();
        MAK_close();
        unmap();
    }
}

int atlas_survives_power_loss(void) {
    return MAK_survives_power_loss(atlas_file);
}

void *atlas_get_root(void) {
    return atlas_file->base.root;
}

void atlas_set_root(void *object) {
    atlas_store_pointer(&atlas_file->base.root, object);
}

void *atlas_alloc(size_t size) {
    return MAK_malloc(size);
}

void atlas_free(void *object) {
    MAK_free(object);
}

static void count_object(void *object, size_t size, void *context) {
    (void)object;
    struct atlas_usage *usage = context;
    usage->objects++;
    usage->bytes += size;
}

struct atlas_usage atlas_usage(void) {
    struct atlas_usage usage = {0, 0};
    MAK_walk(count_object, &usage);
    return usage;
}

const char *atlas_check(void) {
    const char *problem = atlas_file != NULL ? atlas_logs_check() : "no heap is open";
    return problem != NULL ? problem : MAK_check();
}
