#include "emulate/access.h"

#include "emulate/locked_pages.h"
#include "emulate/scheduler.h"
#include "emulate/store_buffer.h"
#include "model/search.h"
#include "record/access_log.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* Returns whether the store has been made too. */
static bool report_store(void *to, const void *from, int byte, size_t size, enum store_kind kind) {
    if (!hook_wants_store(to)) {
        return false;
    }
    access_log_add(to, size, true);
    if (mode == MODE_RECORD && mapping_at(to)) {
        record_copy(to, from, byte, size, kind);
        return true;
    }
    if (mode == MODE_CHECK) {
        watch_write(to, size);
    }
    return false;
}

static void *copy(void *to, const void *from, size_t size, enum store_kind kind) {
    scheduler_point();
    access_read(from, size);
    return from && report_store(to, from, 0, size, kind) ? to : memmove(to, from, size);
}

void *access_copy(void *to, const void *from, size_t size) {
    return copy(to, from, size, STORE_COPY);
}

void *access_copy_in_order(void *to, const void *from, size_t size) {
    scheduler_drain_stores();
    return copy(to, from, size, STORE_PLAIN);
}

void *access_fill(void *to, int byte, size_t size) {
    scheduler_point();
    return report_store(to, NULL, byte, size, STORE_COPY) ? to : memset(to, byte, size);
}

int access_msync(void *address, size_t size, int flags) {
    if (!mapping_at(address)) {
        if (size && (flags & MS_SYNC)) {
            access_flush(EVENT_SYNC, address, size); /* a stray one, for the report to name */
        }
        return msync(address, size, flags);
    }
    if ((uintptr_t)address % getpagesize() || (flags & ~(MS_SYNC | MS_ASYNC | MS_INVALIDATE)) ||
        ((flags & MS_SYNC) && (flags & MS_ASYNC))) {
        errno = EINVAL;
        return -1;
    }
    if ((flags & MS_INVALIDATE) && locked_pages_touch(address, size)) {
        errno = EBUSY;
        return -1;
    }
    if (size > mapping_clamp(mapping_at(address), address, size) &&
        msync(address, size, MS_ASYNC) != 0) {
        return -1; /* part of the range is not mapped */
    }
    scheduler_point();
    scheduler_barrier(false);
    char *next = address;
    size = mode == MODE_RECORD && (flags & MS_SYNC) ? round_up(size, PAGE_BYTES) : 0;
    for (size_t part; size; next += part, size -= part) {
        const struct mapping *mapping = mapping_at(next);
        part = mapping ? mapping_clamp(mapping, next, size) : size;
        if (mapping && mapping->syncs) {
            record_sync(mapping_location(mapping, next), part);
        }
    }
    return 0;
}

/* To unmap or protect a page interrupts every processor that may have it. */
void before_file_change(void) {
    store_buffers_drain_all();
    if (mode == MODE_RECORD) {
        record_settle();
    }
}

void after_file_change(void) {
    int error = errno;
    if (error == ENOSPC) {
        files_require_room();
    }
    if (mode == MODE_RECORD) {
        record_files();
    }
    watch_note_unlogged_change();
    errno = error;
}

void after_truncation(const struct stat *status) {
    int file = mode == MODE_CHECK ? files_identify(status) : NO_FILE;
    if (file != NO_FILE) {
        search_cut_file(location_in(file, status->st_size));
    }
}
