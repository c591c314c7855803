/* Stand-ins for libc's functions that take a file descriptor, and sync, resize or lock its file.
 * Those that read and write are in libc_transfers.c. */
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "emulate/direct_io.h"
#include "emulate/scheduler.h"
#include "intercept/interceptors.h"
#include "intercept/unfollowed.h"
#include "model/shadow.h"
#include "record/file_changes.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/files.h"
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

static int on_dup(int descriptor) {
    descriptors_note_use(descriptor);
    return descriptors_note(dup(descriptor), NULL, 0);
}

static int on_fcntl(int descriptor, int command, uintptr_t argument) {
    descriptors_note_use(descriptor);
    if (command == F_GETFL || command == F_SETFL) {
        return command == F_GETFL ? direct_get_flags(descriptor)
                                  : direct_set_flags(descriptor, argument);
    }
    int result = fcntl(descriptor, command, argument);
    bool copies = command == F_DUPFD || command == F_DUPFD_CLOEXEC;
    return copies ? descriptors_note(result, NULL, 0) : result;
}

static off_t on_lseek(int descriptor, off_t offset, int whence) {
    descriptors_note_use(descriptor);
    if ((whence == SEEK_DATA || whence == SEEK_HOLE) && descriptors_file(descriptor) != NO_FILE) {
        unfollowed_anywhere("lseek with SEEK_DATA or SEEK_HOLE");
    }
    return lseek(descriptor, offset, whence);
}

static int on_lockf(int descriptor, int command, off_t size) {
    descriptors_note_use(descriptor);
    return lockf(descriptor, command, size);
}

static bool is_writable(int descriptor) {
    return (descriptors_flags(descriptor) & O_ACCMODE) != O_RDONLY;
}

static int on_ftruncate(int descriptor, off_t size) {
    struct stat old;
    if (descriptors_stat(descriptor, &old) == 0 && old.st_size == size && is_writable(descriptor)) {
        return 0;
    }
    before_file_change();
    int result = ftruncate(descriptor, size);
    after_file_change();
    struct stat status;
    if (result == 0 && fstat(descriptor, &status) == 0) {
        after_truncation(&status);
    }
    return result;
}

/* Space is never really allocated, so that a large file stays sparse. */
static int on_fallocate(int descriptor, int how, off_t offset, off_t size) {
    struct stat old;
    bool must_fail = offset < 0 || size <= 0 || !is_writable(descriptor);
    if (must_fail || (how & ~FALLOC_FL_KEEP_SIZE)) {
        before_file_change();
        int result = fallocate(descriptor, how, offset, size);
        after_file_change();
        return result;
    }
    if (descriptors_stat(descriptor, &old) != 0) {
        return -1;
    }
    return how || old.st_size >= offset + size ? 0 : on_ftruncate(descriptor, offset + size);
}

static int on_posix_fallocate(int descriptor, off_t offset, off_t size) {
    return on_fallocate(descriptor, 0, offset, size) == 0 ? 0 : errno;
}

/* Under simulation there is nothing to wait for, but what cannot be synced still fails. */
static int on_fsync(int descriptor) {
    struct stat status;
    int flags = descriptors_flags(descriptor);
    if (flags < 0 || (flags & O_PATH) || descriptors_stat(descriptor, &status) != 0 ||
        !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode))) {
        return fsync(descriptor);
    }
    scheduler_point();
    scheduler_barrier(false);
    if (mode == MODE_RECORD) {
        record_files();
        int file = descriptors_file(descriptor);
        if (file != NO_FILE) {
            record_sync(location_in(file, 0), shadow_file(file)->size);
        } else if (file_changes_directory(&status) != NO_FILE) {
            record_directory_sync(file_changes_directory(&status));
        }
    }
    return 0;
}

static void sync_every_file(void) {
    scheduler_point();
    scheduler_barrier(false);
    if (mode == MODE_RECORD) {
        record_files();
        for (uint32_t file = 0; file < shadow_file_count(); file++) {
            if (shadow_file(file)->is_directory) {
                record_directory_sync(file);
            } else if (shadow_file(file)->size || recorder_settings()->loses_changes) {
                record_sync(location_in(file, 0), shadow_file(file)->size);
            }
        }
        record_directory_sync(HEAP_DIRECTORY);
    }
}

static int on_syncfs(int descriptor) {
    struct stat status;
    if (fstat(descriptor, &status) != 0 || (descriptors_flags(descriptor) & O_PATH)) {
        errno = EBADF;
        return -1;
    }
    if (files_share_device_with(&status)) {
        sync_every_file();
    }
    return 0;
}

static int on_sync(void) {
    sync_every_file();
    return 0;
}

const struct interceptor descriptor_interceptors[] = {
    {"close", descriptors_close},
    {"fstat", descriptors_stat},
    {"fstat64", descriptors_stat},
    {"lseek", on_lseek},
    {"lseek64", on_lseek},
    {"flock", descriptors_lock},
    {"lockf", on_lockf},
    {"lockf64", on_lockf},
    {"dup", on_dup},
    {"fcntl", on_fcntl},
    {"fcntl64", on_fcntl},
    {"ftruncate", on_ftruncate},
    {"ftruncate64", on_ftruncate},
    {"fallocate", on_fallocate},
    {"fallocate64", on_fallocate},
    {"posix_fallocate", on_posix_fallocate},
    {"posix_fallocate64", on_posix_fallocate},
    {"fsync", on_fsync},
    {"fdatasync", on_fsync},
    {"syncfs", on_syncfs},
    {"sync", on_sync},
    {NULL, NULL},
};
