#include "emulate/persistent_malloc.h"

#include "base/escape.h"
#include "base/setup.h"
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "emulate/mappings.h"
#include "record/hook_filter.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    ALIGNMENT = 16
};

static char *const START = (char *)LAYOUT_PERSISTENT_MALLOC;
static const size_t FILE_BYTES = LAYOUT_PERSISTENT_MALLOC_BYTES;

static bool is_on;
static size_t used;

static int open_file(void) {
    char path[PATH_BYTES + 16];
    struct stat status;
    snprintf(path, sizeof path, "%s/malloc", files_heap_directory());
    int descriptor = descriptors_unpark(path, O_RDWR);
    if (descriptor >= 0) {
        return descriptor;
    }
    if (stat(path, &status) != 0 || (size_t)status.st_size != FILE_BYTES) {
        before_file_change();
        descriptor = open(path, O_RDWR | O_CREAT, 0600);
        require(ftruncate(descriptor, FILE_BYTES) == 0, "make the file for malloc");
        close(descriptor);
        after_file_change();
    }
    return descriptors_note(open(path, O_RDWR), path, O_RDWR);
}

void persistent_malloc_start(void) {
    if (setup()->persistent_malloc) {
        int descriptor = open_file();
        void *start =
            mappings_map(START, FILE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
        errno = start == MAP_FAILED ? errno : EEXIST;
        require(start == START, "map the file for malloc");
        descriptors_close(descriptor);
        used = greatest(round_up(mappings_placement().malloc_bytes, PAGE_BYTES), PAGE_BYTES);
        is_on = true;
    }
}

void persistent_malloc_stop(void) {
    is_on = false;
}

bool persistent_malloc_is_on(void) {
    return is_on;
}

void *persistent_malloc_allocate(size_t size, size_t alignment) {
    size_t before = __atomic_load_n(&used, __ATOMIC_RELAXED);
    size_t start;
    do {
        start = round_up(before, greatest(alignment, ALIGNMENT));
        if (size > FILE_BYTES || alignment > FILE_BYTES) {
            errno = ENOMEM;
            return NULL;
        }
        if (start + size >= FILE_BYTES) {
            give_up(TROUBLE_LIMIT, "one workload took over 4 GiB from the persistent malloc");
        }
    } while (!__atomic_compare_exchange_n(&used, &before, start + greatest(size, 1), false,
                                          __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    if (mode != MODE_CHECK) {
        mappings_note_malloc_bytes(start + greatest(size, 1));
    }
    return START + start;
}

bool persistent_malloc_owns(const void *pointer) {
    return setup()->persistent_malloc && (uintptr_t)pointer - (uintptr_t)START < FILE_BYTES;
}

size_t persistent_malloc_bound(const void *pointer) {
    return START + used - (const char *)pointer;
}

static void **root_word(void) {
    if (!is_on) {
        give_up(
            TROUBLE_PROGRAM,
            "crashtest_root and crashtest_set_root need persistent_malloc = true in the manifest");
    }
    return (void **)START;
}

EXPORT void *crashtest_root(void) {
    access_read(root_word(), sizeof(void *));
    return *root_word();
}

EXPORT void crashtest_set_root(void *root) {
    access_copy_in_order(root_word(), &root, sizeof root);
    if (mappings_are_over_page_cache()) {
        access_msync(START, PAGE_BYTES, MS_SYNC);
    } else {
        access_flush(EVENT_CLFLUSH, START, sizeof root); /* which completes none of the target's */
    }
}
