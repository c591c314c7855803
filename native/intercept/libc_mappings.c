/* Stand-ins for mmap and its relatives. emulate/mappings.h does the work. */
#include "base/setup.h"
#include "emulate/access.h"
#include "emulate/locked_pages.h"
#include "emulate/mappings.h"
#include "emulate/store_buffer.h"
#include "intercept/interceptors.h"
#include "intercept/unfollowed.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include <sys/mman.h>
#include <unistd.h>

/* The table of mappings is the one piece of state that freely running threads share here. */
static pthread_mutex_t mappings_lock = PTHREAD_MUTEX_INITIALIZER;

static void before_mapping_change(void) {
    before_file_change();
    pthread_mutex_lock(&mappings_lock);
}

static void note_protection(int protection) {
    if (protection & PROT_EXEC && !is_attached()) {
        unfollowed_note_made_code();
    }
}

static void *on_mmap(void *address, size_t size, int protection, int flags, int descriptor,
                     off_t offset) {
    note_protection(protection);
    before_mapping_change();
    void *start = mappings_map(address, size, protection, flags, descriptor, offset);
    if (start != MAP_FAILED) {
        locked_pages_remove(start, size);
        locked_pages_add(start, flags & MAP_LOCKED ? size : 0);
    }
    pthread_mutex_unlock(&mappings_lock);
    return start;
}

static int on_munmap(void *address, size_t size) {
    before_mapping_change();
    int result = mappings_unmap(address, size);
    if (result == 0) {
        locked_pages_remove(address, size);
    }
    pthread_mutex_unlock(&mappings_lock);
    return result;
}

static void *on_mremap(void *address, size_t size, size_t new_size, int flags, void *new_address) {
    before_mapping_change();
    void *start =
        mappings_remap(address, size, new_size, flags, flags & MREMAP_FIXED ? new_address : NULL);
    pthread_mutex_unlock(&mappings_lock);
    return start;
}

static int on_mprotect(void *address, size_t size, int protection) {
    note_protection(protection);
    before_mapping_change();
    int result = mappings_protect(address, size, protection);
    pthread_mutex_unlock(&mappings_lock);
    return result;
}

/* Storing zeros over a hole would change nothing, and fill in its pages. */
static void punch_hole(const struct mapping *mapping, char *address, size_t size) {
    struct range_of_file data = {.size = size};
    if (mapping_clamp(mapping, address, size) == size) {
        data = files_trim_holes(mapping_location(mapping, address), size);
    }
    access_fill(address + data.skipped, 0, data.size);
}

/* Of the advice that a shared mapping of the heap can get, only punching a hole changes its
 * contents. */
static int on_madvise(void *address, size_t size, int advice) {
    const struct mapping *mapping = mapping_at(address);
    store_buffers_drain_all();
    if (!mapping || !mapping->shared || (uintptr_t)address % getpagesize()) {
        return madvise(address, size, advice);
    }
    if (advice == MADV_REMOVE) {
        punch_hole(mapping, address, round_up(size, getpagesize()));
    }
    return 0;
}

static void *on_sbrk(intptr_t change) {
    mappings_note_unsaved_memory();
    return sbrk(change);
}

static int on_mlock(const void *address, size_t size) {
    pthread_mutex_lock(&mappings_lock);
    locked_pages_add(address, size);
    pthread_mutex_unlock(&mappings_lock);
    return 0;
}

static int on_munlock(const void *address, size_t size) {
    pthread_mutex_lock(&mappings_lock);
    locked_pages_remove(address, size);
    pthread_mutex_unlock(&mappings_lock);
    return 0;
}

const struct interceptor mapping_interceptors[] = {
    {"mmap", on_mmap},       {"mmap64", on_mmap},           {"munmap", on_munmap},
    {"mremap", on_mremap},   {"mprotect", on_mprotect},     {"msync", access_msync},
    {"madvise", on_madvise}, {"posix_madvise", on_madvise}, {"sbrk", on_sbrk},
    {"mlock", on_mlock},     {"munlock", on_munlock},       {NULL, NULL},
};
