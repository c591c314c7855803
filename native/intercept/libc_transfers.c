#include "intercept/libc_transfers.h"

#include "emulate/access.h"
#include "emulate/descriptors.h"
#include "emulate/direct_io.h"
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
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
    AT_POSITION = -1
};

/* Where a transfer that has just ended began. */
static off_t start_of(int descriptor, off_t offset, size_t done) {
    if (offset != AT_POSITION) {
        return offset;
    }
    descriptors_note_use(descriptor);
    return lseek(descriptor, 0, SEEK_CUR) - (off_t)done;
}

static void note_read(int descriptor, off_t offset, ssize_t done) {
    int file = done > 0 && mode == MODE_CHECK ? descriptors_file(descriptor) : NO_FILE;
    if (file != NO_FILE) {
        watch_read_file(location_in(file, start_of(descriptor, offset, done)), done);
    }
}

/* `how` has the flags of pwritev2. Linux appends to a file with O_APPEND, whatever the offset. */
static void note_write(int descriptor, off_t offset, ssize_t done, int how) {
    struct stat status;
    if (done < 0 && errno == ENOSPC) {
        files_require_room();
    }
    int file = done > 0 && mode != MODE_PLAIN ? descriptors_file(descriptor) : NO_FILE;
    if (file == NO_FILE) {
        return;
    }
    int flags = descriptors_flags(descriptor);
    off_t start = start_of(descriptor, offset, done);
    if (((flags & O_APPEND) || (how & RWF_APPEND)) && fstat(descriptor, &status) == 0) {
        start = status.st_size - done;
    }
    if (mode == MODE_CHECK) {
        if ((uint64_t)start + done > shadow_file(file)->size) {
            watch_note_unlogged_change();
        }
        watch_write_file(location_in(file, start), done);
        return;
    }
    record_file_write(location_in(file, start), done);
    if ((flags & O_DSYNC) || (how & (RWF_DSYNC | RWF_SYNC))) {
        record_sync(location_in(file, start), done);
    }
}

static bool is_valid_count(int count) {
    return count >= 0 && count <= IOV_MAX;
}

static ssize_t write_parts(int descriptor, const struct iovec *parts, int count, off_t offset,
                           int how) {
    size_t asked = 0;
    before_file_change();
    for (int index = 0; is_valid_count(count) && index < count; index++) {
        access_read(&parts[index], sizeof *parts);
        access_read(parts[index].iov_base, parts[index].iov_len);
        asked += parts[index].iov_len;
    }
    if (is_valid_count(count) && direct_refuses(descriptor, parts, count, offset)) {
        return -1;
    }
    ssize_t done = pwritev2(descriptor, parts, count, offset, how);
    if (done >= 0 && (size_t)done < asked) {
        files_require_room();
    }
    note_write(descriptor, offset, done, how);
    return done;
}

/* The kernel's stores have no hooks, so what is read into the heap goes through a buffer. */
static ssize_t read_part(int descriptor, struct iovec part, off_t offset) {
    void *buffer = mapping_at(part.iov_base) ? malloc(part.iov_len) : part.iov_base;
    ssize_t done = offset == AT_POSITION ? read(descriptor, buffer, part.iov_len)
                                         : pread(descriptor, buffer, part.iov_len, offset);
    note_read(descriptor, offset, done);
    if (buffer != part.iov_base) {
        access_copy(part.iov_base, buffer, done > 0 ? done : 0);
        free(buffer);
    }
    return done;
}

static ssize_t read_parts(int descriptor, const struct iovec *parts, int count, off_t offset) {
    ssize_t total = 0;
    if (!is_valid_count(count)) {
        return readv(descriptor, parts, count);
    }
    access_read(parts, count * sizeof *parts);
    if (direct_refuses(descriptor, parts, count, offset)) {
        return -1;
    }
    for (const struct iovec *part = parts; part < parts + count; part++) {
        ssize_t done =
            read_part(descriptor, *part, offset == AT_POSITION ? AT_POSITION : offset + total);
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

ssize_t transfer_read(int descriptor, void *to, size_t size) {
    return read_parts(descriptor, &(struct iovec){to, size}, 1, AT_POSITION);
}

ssize_t transfer_write(int descriptor, const void *from, size_t size) {
    return write_parts(descriptor, &(struct iovec){(void *)from, size}, 1, AT_POSITION, 0);
}

static ssize_t bad_offset(void) {
    errno = EINVAL;
    return -1;
}

static ssize_t on_pwritev2(int descriptor, const struct iovec *parts, int count, off_t offset,
                           int how) {
    scheduler_point();
    return write_parts(descriptor, parts, count, offset, how);
}

static ssize_t on_pwritev(int descriptor, const struct iovec *parts, int count, off_t offset) {
    return offset < 0 ? bad_offset() : on_pwritev2(descriptor, parts, count, offset, 0);
}

static ssize_t on_writev(int descriptor, const struct iovec *parts, int count) {
    return on_pwritev2(descriptor, parts, count, AT_POSITION, 0);
}

static ssize_t on_pwrite(int descriptor, const void *from, size_t size, off_t offset) {
    return on_pwritev(descriptor, &(struct iovec){(void *)from, size}, 1, offset);
}

static ssize_t on_write(int descriptor, const void *from, size_t size) {
    return on_writev(descriptor, &(struct iovec){(void *)from, size}, 1);
}

static ssize_t on_preadv(int descriptor, const struct iovec *parts, int count, off_t offset) {
    return offset < 0 ? bad_offset() : read_parts(descriptor, parts, count, offset);
}

static ssize_t on_readv(int descriptor, const struct iovec *parts, int count) {
    return read_parts(descriptor, parts, count, AT_POSITION);
}

static ssize_t on_pread(int descriptor, void *to, size_t size, off_t offset) {
    return on_preadv(descriptor, &(struct iovec){to, size}, 1, offset);
}

static ssize_t on_read_chk(int descriptor, void *to, size_t size, size_t room) {
    require_room(size, room);
    return transfer_read(descriptor, to, size);
}

static ssize_t on_pread_chk(int descriptor, void *to, size_t size, off_t offset, size_t room) {
    require_room(size, room);
    return on_pread(descriptor, to, size, offset);
}

static int on_vdprintf(int descriptor, const char *format, va_list arguments) {
    char *text;
    int length = vasprintf(&text, format, arguments);
    if (length >= 0) {
        length = on_write(descriptor, text, length);
        free(text);
    }
    return length;
}

static int on_dprintf(int descriptor, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    int length = on_vdprintf(descriptor, format, arguments);
    va_end(arguments);
    return length;
}

/* The kernel has copied from one descriptor to another, and has moved the offsets that it was
 * given. */
static ssize_t copied(ssize_t done, int from, const off_t *from_end, int to, const off_t *to_end) {
    note_read(from, from_end ? *from_end - done : AT_POSITION, done);
    note_write(to, to_end ? *to_end - done : AT_POSITION, done, 0);
    return done;
}

static ssize_t on_sendfile(int to, int from, off_t *offset, size_t size) {
    before_file_change();
    return copied(sendfile(to, from, offset, size), from, offset, to, NULL);
}

static ssize_t on_copy_file_range(int from, off_t *from_offset, int to, off_t *to_offset,
                                  size_t size, unsigned flags) {
    before_file_change();
    ssize_t done = copy_file_range(from, from_offset, to, to_offset, size, flags);
    return copied(done, from, from_offset, to, to_offset);
}

static ssize_t on_splice(int from, off_t *from_offset, int to, off_t *to_offset, size_t size,
                         unsigned flags) {
    before_file_change();
    ssize_t done = splice(from, from_offset, to, to_offset, size, flags);
    return copied(done, from, from_offset, to, to_offset);
}

const struct interceptor transfer_interceptors[] = {
    {"write", on_write},           {"pwrite", on_pwrite},
    {"pwrite64", on_pwrite},       {"writev", on_writev},
    {"pwritev", on_pwritev},       {"pwritev64", on_pwritev},
    {"pwritev2", on_pwritev2},     {"pwritev64v2", on_pwritev2},
    {"dprintf", on_dprintf},       {"vdprintf", on_vdprintf},
    {"read", transfer_read},       {"__read_chk", on_read_chk},
    {"pread", on_pread},           {"pread64", on_pread},
    {"__pread_chk", on_pread_chk}, {"__pread64_chk", on_pread_chk},
    {"readv", on_readv},           {"preadv", on_preadv},
    {"preadv64", on_preadv},       {"preadv2", read_parts},
    {"preadv64v2", read_parts},    {"sendfile", on_sendfile},
    {"sendfile64", on_sendfile},   {"copy_file_range", on_copy_file_range},
    {"splice", on_splice},         {NULL, NULL},
};
