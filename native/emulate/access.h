/* Every hook and every stand-in for a library function reports the target's accesses here. While a
 * workload is recorded they go on to the recorder, and during a recovery to the recovery watch. */
#ifndef ACCESS_H
#define ACCESS_H

#include "emulate/scheduler.h"
#include "record/access_log.h"
#include "record/copies.h"
#include "record/flushes.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include <sys/stat.h>

static inline void access_read(const void *address, size_t size) {
    access_log_add(address, size, false);
    if (mode == MODE_CHECK) {
        watch_read(address, size);
    }
}

/* Call before the store. */
static inline void access_write(void *address, size_t size, enum store_kind kind) {
    access_log_add(address, size, true);
    if (mode == MODE_CHECK) {
        watch_write(address, size);
    } else if (mode == MODE_RECORD) {
        record_store(address, size, kind);
    }
}

static inline void access_write_string(void *address, size_t size, size_t element_bytes) {
    if (mode == MODE_RECORD) {
        access_log_add(address, size, true);
        record_string_store(address, size, element_bytes);
    } else {
        access_write(address, size, STORE_STRING);
    }
}

/* A store that may leave some or all of the bytes as they are. */
static inline void access_update(void *address, size_t size, enum store_kind kind) {
    access_read(address, size);
    access_write(address, size, kind);
}

static inline void access_flush(enum event_kind kind, const void *address, size_t size) {
    if (mode == MODE_RECORD) {
        record_flush(kind, address, size);
    }
}

static inline void access_fence(bool implicit) {
    if (mode == MODE_RECORD) {
        record_fence(implicit);
    }
}

/* memmove and memset, reported. */
void *access_copy(void *to, const void *from, size_t size);
void *access_fill(void *to, int byte, size_t size);

/* A copy by the driver, which stores its words one after another. */
void *access_copy_in_order(void *to, const void *from, size_t size);

/* msync, reported. Under simulation there is nothing to wait for. */
int access_msync(void *address, size_t size, int flags);

/* Bracket a call that may create, resize, rename or remove one of the heap's files. */
void before_file_change(void);
void after_file_change(void);

/* A file has been given its size, by a call that may have cut data off. This is its new status. */
void after_truncation(const struct stat *status);

#endif
