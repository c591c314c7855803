#include "map_calls.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <unistd.h>

#include "log.h"
#include "open_pages.h"
#include "stores.h"

enum {
    SYSCALL_BYTES = 2
};

static uint64_t end_of(uint64_t start, uint64_t size) {
    return (start + size + PAGE_SIZE - 1) & PAGE_MASK;
}

static bool has_failed(long result) {
    return result < 0 && result > -(long)PAGE_SIZE;
}

static bool touches_region(const struct call *call) {
    const struct space *space = call->thread->space;
    uint64_t end = end_of(call->arguments[0], call->arguments[1]);
    for (size_t index = 0; index < space->region_count; index++) {
        if (space->regions[index].start < end && call->arguments[0] < space->regions[index].end) {
            return true;
        }
    }
    return false;
}

void log_module(const char *link) {
    char path[PATH_MAX];
    ssize_t size = readlink(link, path, sizeof path);
    log_add((struct record){.kind = RECORD_MODULE, .size = size < 0 ? 0 : size}, path);
}

/* From now on the threads of this space must stop at every call, for stores_before_call. */
static void start_guarding(struct thread *thread) {
    struct user_regs_struct registers;
    thread_call(thread, &registers);
    thread->space->call_site = registers.rip - SYSCALL_BYTES;
    stores_guard(thread);
    for (struct thread *other = threads_first(); other; other = other->next) {
        if (other != thread && other->space == thread->space && !other->stops_at_calls &&
            !other->is_waiting) {
            ptrace(PTRACE_INTERRUPT, other->id, 0, 0);
        }
    }
}

bool on_map(const struct call *call, int place) {
    uint64_t protection = call->arguments[2];
    uint64_t how = call->arguments[3];
    struct descriptor descriptor = {0};
    unsigned flags = 0;
    if (!(how & MAP_ANONYMOUS) && (how & MAP_SHARED || protection & PROT_EXEC)) {
        descriptor = thread_descriptor(call->thread, call->arguments[place]);
        protection &PROT_EXEC ? log_module(descriptor.path) : (void)0;
    }
    uint32_t node = descriptor.look.node;
    if (how & MAP_SHARED && node && node != OUTPUT_NODE) {
        thread_position(call->thread, call->arguments[place], &flags);
    }
    bool can_change_file = (flags & O_ACCMODE) == O_RDWR;
    if (!can_change_file && !(how & MAP_FIXED && touches_region(call))) {
        return false;
    }
    long start = thread_finish(call);
    if (!has_failed(start)) {
        uint64_t end = end_of(start, call->arguments[1]);
        space_remove(call->thread->space, start, end);
        if (can_change_file) {
            open_pages_note_file(node, descriptor.path);
            space_add(call->thread->space,
                      (struct region){start, end, call->arguments[5], node, protection});
            start_guarding(call->thread);
        }
    }
    return true;
}

bool on_unmap(const struct call *call, int place) {
    uint64_t start = call->arguments[place];
    if (!touches_region(call)) {
        return false;
    }
    if (thread_finish(call) == 0) {
        space_remove(call->thread->space, start, end_of(start, call->arguments[1]));
    }
    return true;
}

bool on_remap(const struct call *call, int place) {
    struct space *space = call->thread->space;
    uint64_t old = call->arguments[place];
    if (!space->region_count) {
        return false;
    }
    const struct region *found = space_region_at(space, old);
    struct region moved = found ? *found : (struct region){0};
    if (found && space->has_open_pages) { /* they have split the mapping, which mremap refuses */
        return stores_guard_before(call);
    }
    long start = thread_finish(call);
    if (!has_failed(start)) {
        uint64_t end = end_of(start, call->arguments[2]);
        space_remove(space, old,
                     call->arguments[3] & MREMAP_DONTUNMAP ? old : end_of(old, call->arguments[1]));
        space_remove(space, start, end);
        if (moved.node) {
            space_add(space, (struct region){start, end, moved.offset + old - moved.start,
                                             moved.node, moved.protection});
        }
    }
    return true;
}

bool on_protect(const struct call *call, int place) {
    uint64_t start = call->arguments[place];
    if (!touches_region(call)) {
        return false;
    }
    if (thread_finish(call) == 0) {
        space_protect(call->thread->space, start, end_of(start, call->arguments[1]),
                      call->arguments[2]);
        stores_guard(call->thread);
    }
    return true;
}

bool on_msync(const struct call *call, int place) {
    const struct space *space = call->thread->space;
    uint64_t start = call->arguments[place];
    uint64_t end = end_of(start, call->arguments[1]);
    if (!(call->arguments[2] & MS_SYNC) || !touches_region(call)) {
        return false;
    }
    open_pages_compare();
    long result = thread_finish(call);
    log_begin_operation(call->name);
    for (size_t index = 0; (!result || result == -ENOMEM) && index < space->region_count; index++) {
        const struct region *region = &space->regions[index]; /* ENOMEM: it skipped a hole */
        uint64_t from = start > region->start ? start : region->start;
        uint64_t to = least(end, region->end);
        if (from < to) {
            uint64_t offset = region->offset + from - region->start;
            log_add(
                (struct record){
                    .kind = RECORD_SYNC, .node = region->node, offset, offset + to - from},
                NULL);
        }
    }
    return true;
}

bool on_remove_pages(const struct call *call, int place) {
    (void)place;
    return touches_region(call) && thread_deny(call, EOPNOTSUPP);
}
