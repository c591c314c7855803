#include "data_calls.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "log.h"
#include "open_pages.h"

enum {
    PIECE_BYTES = 1 << 20
};

static const uint64_t AT_POSITION = UINT64_MAX;

static bool is_file(const struct look *look) {
    return look->node && S_ISREG(look->status.stx_mode);
}

static uint64_t size_of(const char *path) {
    return nodes_look(AT_FDCWD, path, 0).status.stx_size;
}

/* The file shows what was written, however the call described it. */
static void log_contents(const struct descriptor *descriptor, uint64_t start, uint64_t end) {
    static char piece[PIECE_BYTES];
    bool is_output = descriptor->look.node == OUTPUT_NODE;
    int file = nodes_reader(descriptor->look.node, descriptor->path);
    for (ssize_t size;
         start < end && (size = pread(file, piece, least(end - start, sizeof piece), start)) > 0;
         start += size) {
        log_add((struct record){.kind = is_output ? RECORD_OUTPUT : RECORD_WRITE,
                                .node = descriptor->look.node,
                                start,
                                .size = size},
                piece);
    }
}

static uint64_t pointed_offset(const struct call *call, uint64_t address) {
    uint64_t offset = AT_POSITION;
    thread_read(call->thread, address, &offset, address ? sizeof offset : 0);
    return offset;
}

static uint64_t given_offset(const struct call *call, int place) {
    switch (call->number) {
    case SYS_pread64:
    case SYS_pwrite64:
    case SYS_pwritev:
    case SYS_pwritev2:
        return call->arguments[3];
    case SYS_splice:
    case SYS_copy_file_range:
        return pointed_offset(call, call->arguments[place + 1]);
    default:
        return AT_POSITION;
    }
}

bool on_write(const struct call *call, int place) {
    int number = call->arguments[place];
    struct descriptor descriptor = thread_descriptor(call->thread, number);
    if (!is_file(&descriptor.look)) {
        return false;
    }
    if (call->number == SYS_splice) { /* it may wait for a writer that the tracer holds back */
        return thread_deny(call, EINVAL);
    }
    unsigned flags;
    uint64_t position = thread_position(call->thread, number, &flags);
    uint64_t asked = call->number == SYS_pwritev2 ? call->arguments[5] : 0;
    uint64_t start = given_offset(call, place);
    start = start == AT_POSITION ? position : start;
    start = flags & O_APPEND || asked & RWF_APPEND ? descriptor.look.status.stx_size : start;
    open_pages_compare();
    long size = thread_finish(call);
    if (size > 0) {
        log_begin_operation(call->name);
        log_contents(&descriptor, start, start + size);
        if ((flags & O_DSYNC || asked & (RWF_DSYNC | RWF_SYNC)) &&
            descriptor.look.node != OUTPUT_NODE) {
            log_begin_operation("O_SYNC");
            log_add(
                (struct record){
                    .kind = RECORD_SYNC, .node = descriptor.look.node, start, start + size},
                NULL);
        }
    }
    return true;
}

bool on_resize(const struct call *call, int place) {
    char path[FULL_PATH_BYTES];
    struct descriptor descriptor = {0};
    if (call->number == SYS_truncate) {
        thread_path(call->thread, AT_FDCWD, call->arguments[place], path);
        descriptor.look = nodes_look(AT_FDCWD, path, 0);
    } else {
        descriptor = thread_descriptor(call->thread, call->arguments[place]);
    }
    if (!is_file(&descriptor.look) || descriptor.look.node == OUTPUT_NODE) {
        return false;
    }
    open_pages_compare();
    if (thread_finish(call) < 0) {
        return true;
    }
    uint64_t size = size_of(call->number == SYS_truncate ? path : descriptor.path);
    log_begin_operation(call->name);
    if (size != descriptor.look.status.stx_size) {
        log_add((struct record){.kind = RECORD_RESIZE, .node = descriptor.look.node, size}, NULL);
    }
    uint64_t how = call->number == SYS_fallocate ? call->arguments[1] & ~FALLOC_FL_KEEP_SIZE : 0;
    if (how) {
        bool shifts = how & (FALLOC_FL_COLLAPSE_RANGE | FALLOC_FL_INSERT_RANGE);
        log_contents(&descriptor, call->arguments[2],
                     shifts ? size : call->arguments[2] + call->arguments[3]);
    }
    return true;
}

bool on_sync(const struct call *call, int place) {
    uint32_t node = NO_NODE;
    if (call->number != SYS_sync) {
        struct look look = thread_descriptor(call->thread, call->arguments[place]).look;
        node = call->number == SYS_syncfs ? NO_NODE : look.node;
        if (call->number == SYS_syncfs ? !nodes_share_device(&look)
                                       : !node || node == OUTPUT_NODE) {
            return false;
        }
    }
    open_pages_compare();
    if (thread_finish(call) == 0) {
        log_begin_operation(call->name);
        log_add((struct record){.kind = RECORD_SYNC, .node = node, 0, UINT64_MAX}, NULL);
    }
    return true;
}

/* Any call but the plainest counts as reading the whole file. */
bool on_read(const struct call *call, int place) {
    int number = call->arguments[place];
    struct look look = thread_descriptor(call->thread, number).look;
    if (is_file(&look)) {
        struct record record = {.kind = RECORD_READ, .node = look.node, 0, UINT64_MAX};
        if (call->number == SYS_read || call->number == SYS_pread64) {
            unsigned flags;
            record.first = call->number == SYS_read ? thread_position(call->thread, number, &flags)
                                                    : given_offset(call, place);
            record.second = record.first + least(call->arguments[2], INT_MAX);
        }
        log_add(record, NULL);
    }
    return false;
}
