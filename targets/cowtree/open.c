/* Creates, opens and closes a store. There is no recovery code here: when Atlas opens its heap, it
 * rolls back a meta page that a crash left half written. */
#include <errno.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include "atlas.h"
#include "check.h"
#include "heap_file.h"
#include "makalu.h"
#include "readers.h"
#include "store.h"

enum {
    HEAP_BYTES = 256 * 1024
};

static bool is_valid(struct cow_geometry geometry) {
    size_t least_page_bytes =
        sizeof(struct cow_page) + (size_t)COW_MIN_CAPACITY * geometry.entry_bytes;
    return geometry.pages > 0 && geometry.entry_bytes >= COW_MIN_ENTRY_BYTES &&
           geometry.entry_bytes <= COW_MAX_ENTRY_BYTES &&
           geometry.entry_bytes % _Alignof(struct cow_entry) == 0 &&
           geometry.page_bytes >= least_page_bytes && geometry.page_bytes <= COW_MAX_PAGE_BYTES &&
           geometry.page_bytes % PERSIST_LINE_BYTES == 0;
}

static size_t file_bytes(struct cow_geometry geometry) {
    size_t ring_bytes_per_page = COW_RING_SLOTS_PER_PAGE * sizeof(struct cow_free_slot);
    return geometry.pages * (geometry.page_bytes + ring_bytes_per_page);
}

static enum cow_status open_heap(const char *directory) {
    switch (atlas_open(directory, HEAP_BYTES)) {
    case ATLAS_OK:
        return COW_OK;
    case ATLAS_SYSTEM_ERROR:
        return COW_SYSTEM_ERROR;
    case ATLAS_ALREADY_OPEN:
        return COW_ALREADY_OPEN;
    case ATLAS_BAD_ARGUMENT: /* a heap of another size is not ours */
    case ATLAS_OTHER_FORMAT:
        return COW_OTHER_FORMAT;
    default:
        return COW_CORRUPT;
    }
}

static enum cow_status map_pages(const char *path, struct cow_geometry geometry) {
    unsigned char *pages = MAK_map_region(path, NULL, file_bytes(geometry));
    if (pages == NULL) {
        return errno == EINVAL ? COW_BAD_ARGUMENT : COW_SYSTEM_ERROR;
    }
    cow_store.geometry = geometry;
    cow_store.capacity = (unsigned)(cow_body_bytes() / geometry.entry_bytes);
    cow_store.pages = pages;
    cow_store.ring = (struct cow_free_slot *)(pages + (size_t)geometry.pages * geometry.page_bytes);
    cow_store.ring_slots = (uint64_t)COW_RING_SLOTS_PER_PAGE * geometry.pages;
    return COW_OK;
}

static enum cow_status create(const char *path, struct cow_geometry geometry) {
    enum cow_status status = map_pages(path, geometry);
    if (status != COW_OK) {
        return status;
    }
    if (!heap_file_is_blank(cow_store.pages, 0, file_bytes(geometry))) {
        return COW_OTHER_FORMAT; /* other data, or the pages of a store that has lost its heap */
    }
    struct cow_base *base = atlas_alloc(sizeof *base);
    if (base == NULL) {
        return COW_FULL;
    }
    *base = (struct cow_base){.format = COW_FORMAT, .geometry = geometry};
    base->metas[COW_FIRST_VERSION % COW_META_PAGES].version = COW_FIRST_VERSION;
    atlas_flush_fresh(base, sizeof *base);
    atlas_set_root(base);
    atlas_wait_stable();
    cow_store.base = base;
    return COW_OK;
}

static enum cow_status reopen(const char *path, struct cow_geometry geometry,
                              struct cow_base *base) {
    if (base->format != COW_FORMAT) {
        return COW_OTHER_FORMAT;
    }
    if (memcmp(&base->geometry, &geometry, sizeof geometry) != 0) {
        return COW_BAD_ARGUMENT;
    }
    struct stat file;
    if (stat(path, &file) != 0) {
        return errno == ENOENT ? COW_CORRUPT : COW_SYSTEM_ERROR;
    }
    if ((size_t)file.st_size != file_bytes(geometry)) {
        return COW_CORRUPT;
    }
    cow_store.base = base;
    enum cow_status status = map_pages(path, geometry);
    return status == COW_OK && cow_check_metas() != NULL ? COW_CORRUPT : status;
}

static void release_files(void) {
    if (cow_store.pages != NULL) {
        MAK_unmap_region(cow_store.pages, file_bytes(cow_store.geometry));
    }
    cow_store = (struct cow_store){0};
    atlas_close();
}

enum cow_status cow_open(const char *directory, struct cow_geometry geometry) {
    char path[PATH_MAX];
    if (directory == NULL || !is_valid(geometry) ||
        snprintf(path, sizeof path, "%s/pages", directory) >= (int)sizeof path) {
        return COW_BAD_ARGUMENT;
    }
    enum cow_status status = open_heap(directory);
    if (status != COW_OK) {
        return status;
    }
    struct cow_base *base = atlas_get_root();
    status = base == NULL ? create(path, geometry) : reopen(path, geometry, base);
    if (status != COW_OK) {
        int error = errno;
        release_files();
        errno = error;
        return status;
    }
    cow_readers_publish(cow_active_meta());
    return COW_OK;
}

void cow_close(void) {
    if (cow_store.base != NULL) {
        release_files();
    }
}

int cow_survives_power_loss(void) {
    return atlas_survives_power_loss() && MAK_survives_power_loss(cow_store.pages);
}
