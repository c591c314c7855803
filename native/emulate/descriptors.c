#include "emulate/descriptors.h"

#include "record/hook_filter.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/resettable.h"
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

enum {
    MAX_OPEN = 128
};

static struct opened {
    int descriptor;
    int flags;
    bool parkable;
    bool parked;
    int lock;          /* what the target last asked of flock, or 0 */
    int left_lock;     /* the same of an earlier recovery, if that lock is still in place */
    uint64_t valid_at; /* the repair of the files since which `status` holds */
    struct stat status;
    char path[PATH_BYTES];
} opened[MAX_OPEN];
static size_t open_count;
static int stream_count;

static bool is_current(const struct opened *entry) {
    return entry->parkable && entry->valid_at == files_repair_count() &&
           !watch_has_unlogged_change();
}

static struct opened *find(int descriptor) {
    for (struct opened *entry = opened; entry < opened + open_count; entry++) {
        if (entry->descriptor == descriptor && !entry->parked) {
            return entry;
        }
    }
    return NULL;
}

int descriptors_unpark(const char *path, int flags) {
    for (struct opened *entry = opened; entry < opened + open_count; entry++) {
        if (entry->parked && is_current(entry) && entry->flags == flags &&
            strcmp(entry->path, path) == 0) {
            entry->parked = false;
            return entry->descriptor;
        }
    }
    return -1;
}

int descriptors_note(int descriptor, const char *path, int flags) {
    if (descriptor < 0 || !reset_is_expected()) {
        return descriptor;
    }
    if (open_count == MAX_OPEN) {
        forbid_reset();
        return descriptor;
    }
    bool parkable = mode == MODE_CHECK && path && strlen(path) < PATH_BYTES &&
                    descriptors_file(descriptor) != NO_FILE;
    struct opened *entry = &opened[open_count++];
    entry->descriptor = descriptor;
    entry->flags = flags;
    entry->parkable = parkable && fstat(descriptor, &entry->status) == 0;
    entry->parked = false;
    entry->lock = entry->left_lock = 0;
    entry->valid_at = files_repair_count();
    strcpy(entry->path, parkable ? path : "");
    return descriptor;
}

static void drop_left_locks(void) {
    for (struct opened *entry = opened; entry < opened + open_count; entry++) {
        if (entry->left_lock) {
            flock(entry->descriptor, LOCK_UN);
            entry->left_lock = 0;
        }
    }
}

void descriptors_note_use(int descriptor) {
    struct opened *entry = find(descriptor);
    if (entry) {
        entry->parkable = false;
        drop_left_locks(); /* or a duplicate would keep one alive */
    }
}

/* Most recoveries begin by taking the lock that the last one ended with. */
int descriptors_lock(int descriptor, int operation) {
    struct opened *entry = find(descriptor);
    if (entry && operation && entry->left_lock == operation && !reset_is_forbidden()) {
        entry->lock = operation;
        entry->left_lock = 0;
        return 0;
    }
    drop_left_locks();
    int result = flock(descriptor, operation);
    if (entry) {
        entry->lock = result == 0 ? operation : LOCK_UN;
    }
    return result;
}

void descriptors_forget(int descriptor) {
    struct opened *entry = find(descriptor);
    forbid_reset_if(!entry);
    if (entry) {
        *entry = opened[--open_count];
    }
}

void descriptors_note_stream(int change) {
    stream_count += reset_is_expected() ? change : 0;
}

static int release(struct opened *entry) {
    int descriptor = entry->descriptor;
    if (is_current(entry) && (!entry->lock || flock(descriptor, LOCK_UN) == 0)) {
        entry->parked = true;
        entry->lock = 0;
        return 0;
    }
    *entry = opened[--open_count];
    return close(descriptor);
}

int descriptors_close(int descriptor) {
    struct opened *entry = find(descriptor);
    forbid_reset_if(!entry);
    return entry ? release(entry) : close(descriptor);
}

int descriptors_stat(int descriptor, struct stat *result) {
    const struct opened *entry = find(descriptor);
    if (entry && is_current(entry)) {
        *result = entry->status;
        return 0;
    }
    return fstat(descriptor, result);
}

int descriptors_file(int descriptor) {
    struct stat status;
    return descriptors_stat(descriptor, &status) == 0 ? files_identify(&status) : NO_FILE;
}

int descriptors_flags(int descriptor) {
    const struct opened *entry = find(descriptor);
    return entry && entry->parkable ? entry->flags : fcntl(descriptor, F_GETFL);
}

bool descriptors_have_streams(void) {
    return stream_count != 0;
}

void descriptors_drop_parked(void) {
    while (open_count) {
        close(opened[--open_count].descriptor);
    }
}

void descriptors_reset(void) {
    for (size_t index = open_count; index-- > 0;) {
        if (opened[index].lock & (LOCK_SH | LOCK_EX)) {
            opened[index].left_lock = opened[index].lock;
            opened[index].lock = 0;
        }
        release(&opened[index]);
    }
}
