/* Stand-ins for libc's functions that take a file descriptor. They report what is read from the
 * heap's files, written to them and synced. */
#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "emulate/scheduler.h"
#include "intercept/interceptors.h"
#include "model/shadow.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    AT_POSITION = -1
};

static int on_dup(int descriptor) {
    descriptors_note_use(descriptor);
    return descriptors_note(dup(descriptor), NULL, 0);
}

static int on_fcntl(int descriptor, int command, uintptr_t argument) {
    descriptors_note_use(descriptor);
    int result = fcntl(descriptor, command, argument);
    bool copies = command == F_DUPFD || command == F_DUPFD_CLOEXEC;
    return copies ? descriptors_note(result, NULL, 0) : result;
}

static off_t on_lseek(int descriptor, off_t offset, int whence) {
    descriptors_note_use(descriptor);
    return lseek(descriptor, offset, whence);
}

static int on_flock(int descriptor, int operation) {
    descriptors_note_use(descriptor);
    return flock(descriptor, operation);
}

static int on_lockf(int descriptor, int command, off_t size) {
    descriptors_note_use(descriptor);
    return lockf(descriptor, command, size);
}

static int on_ftruncate(int descriptor, off_t size) {
    struct stat old;
    if (descriptors_stat(descriptor, &old) == 0 && old.st_size == size) {
        return 0;
    }
    before_file_change();
    int result = ftruncate(descriptor, size);
    after_file_change();
    return result;
}

/* Space is never really allocated, so that a large file stays sparse. */
static int on_fallocate(int descriptor, int how, off_t offset, off_t size) {
    struct stat old;
    if (how & ~FALLOC_FL_KEEP_SIZE) {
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

static int on_fsync(int descriptor) {
    scheduler_point();
    if (mode == MODE_RECORD) {
        record_files();
        int file = descriptors_file(descriptor);
        if (file != NO_FILE) {
            record_sync(location_in(file, 0), shadow_file(file)->size);
        }
    }
    return fcntl(descriptor, F_GETFD) < 0 ? -1 : 0;
}

static int on_syncfs(int descriptor) {
    scheduler_point();
    if (mode == MODE_RECORD) {
        record_files();
        for (uint32_t file = 0; file < shadow_file_count(); file++) {
            if (shadow_file(file)->size) {
                record_sync(location_in(file, 0), shadow_file(file)->size);
            }
        }
    }
    return fcntl(descriptor, F_GETFD) < 0 ? -1 : 0;
}

static void on_sync(void) {
    on_syncfs(STDERR_FILENO);
}

/* Where a transfer that has just ended began. */
static off_t start_of(int descriptor, off_t offset, size_t done) {
    return offset == AT_POSITION ? on_lseek(descriptor, 0, SEEK_CUR) - (off_t)done : offset;
}

/* Linux appends to a file with O_APPEND, whatever the offset. */
static off_t start_of_write(int descriptor, off_t offset, size_t done) {
    struct stat status;
    bool appended = (descriptors_flags(descriptor) & O_APPEND) && fstat(descriptor, &status) == 0;
    return appended ? status.st_size - (off_t)done : start_of(descriptor, offset, done);
}

static void note_file_write(int descriptor, uint64_t location, size_t size) {
    if (mode == MODE_CHECK) {
        uint64_t file_size = shadow_file(location_file(location))->size;
        if (location_offset(location) + size > file_size) {
            watch_note_unlogged_change();
        }
        watch_write_file(location, size);
        return;
    }
    record_file_write(location, size);
    if (fcntl(descriptor, F_GETFL) & O_DSYNC) {
        record_sync(location, size);
    }
}

static ssize_t on_pwrite(int descriptor, const void *from, size_t size, off_t offset) {
    scheduler_point();
    before_file_change();
    access_read(from, size);
    int file = mode == MODE_PLAIN ? NO_FILE : descriptors_file(descriptor);
    ssize_t done = offset == AT_POSITION ? write(descriptor, from, size)
                                         : pwrite(descriptor, from, size, offset);
    if (done > 0 && file != NO_FILE) {
        offset = start_of_write(descriptor, offset, done);
        note_file_write(descriptor, location_in(file, offset), done);
    }
    return done;
}

static ssize_t on_write(int descriptor, const void *from, size_t size) {
    return on_pwrite(descriptor, from, size, AT_POSITION);
}

static ssize_t on_pread(int descriptor, void *to, size_t size, off_t offset) {
    void *buffer = mapping_at(to) ? malloc(size) : to;
    int file = mode == MODE_CHECK ? descriptors_file(descriptor) : NO_FILE;
    ssize_t done = offset == AT_POSITION ? read(descriptor, buffer, size)
                                         : pread(descriptor, buffer, size, offset);
    if (done > 0 && file != NO_FILE) {
        watch_read_file(location_in(file, start_of(descriptor, offset, done)), done);
    }
    if (buffer != to) {
        access_copy(to, buffer, done > 0 ? done : 0);
        free(buffer);
    }
    return done;
}

static ssize_t on_read(int descriptor, void *to, size_t size) {
    return on_pread(descriptor, to, size, AT_POSITION);
}

static ssize_t transfer(int descriptor, const struct iovec *parts, int count, off_t offset,
                        bool writing) {
    ssize_t total = 0;
    for (const struct iovec *part = parts; part < parts + count; part++) {
        off_t at = offset == AT_POSITION ? AT_POSITION : offset + total;
        ssize_t done = writing ? on_pwrite(descriptor, part->iov_base, part->iov_len, at)
                               : on_pread(descriptor, part->iov_base, part->iov_len, at);
        if (done < 0) {
            return total ? total : -1;
        }
        total += done;
        if ((size_t)done < part->iov_len) {
            break;
        }
    }
    return total;
}

static ssize_t on_pwritev(int descriptor, const struct iovec *parts, int count, off_t offset) {
    return transfer(descriptor, parts, count, offset, true);
}

static ssize_t on_pwritev2(int descriptor, const struct iovec *parts, int count, off_t offset,
                           int flags) {
    struct stat status;
    if ((flags & RWF_APPEND) && fstat(descriptor, &status) == 0) {
        offset = status.st_size;
    }
    ssize_t done = transfer(descriptor, parts, count, offset, true);
    int file = mode == MODE_RECORD ? descriptors_file(descriptor) : NO_FILE;
    if (done > 0 && file != NO_FILE && (flags & (RWF_DSYNC | RWF_SYNC))) {
        record_sync(location_in(file, start_of_write(descriptor, offset, done)), done);
    }
    return done;
}

static ssize_t on_writev(int descriptor, const struct iovec *parts, int count) {
    return transfer(descriptor, parts, count, AT_POSITION, true);
}

static ssize_t on_preadv(int descriptor, const struct iovec *parts, int count, off_t offset) {
    return transfer(descriptor, parts, count, offset, false);
}

static ssize_t on_readv(int descriptor, const struct iovec *parts, int count) {
    return transfer(descriptor, parts, count, AT_POSITION, false);
}

const struct interceptor descriptor_interceptors[] = {
    {"close", descriptors_close},
    {"fstat", descriptors_stat},
    {"fstat64", descriptors_stat},
    {"lseek", on_lseek},
    {"lseek64", on_lseek},
    {"flock", on_flock},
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
    {"write", on_write},
    {"pwrite", on_pwrite},
    {"pwrite64", on_pwrite},
    {"writev", on_writev},
    {"pwritev", on_pwritev},
    {"pwritev64", on_pwritev},
    {"pwritev2", on_pwritev2},
    {"pwritev64v2", on_pwritev2},
    {"read", on_read},
    {"pread", on_pread},
    {"pread64", on_pread},
    {"readv", on_readv},
    {"preadv", on_preadv},
    {"preadv64", on_preadv},
    {"preadv2", on_preadv},
    {"preadv64v2", on_preadv},
    {NULL, NULL},
};
