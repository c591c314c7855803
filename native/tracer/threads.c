#include "threads.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "log.h"
#include "waiting.h"

/* Paths that mean something else in each process. */
static const struct {
    const char *start;
    const char *own;
} PERSONAL_PATHS[] = {
    {"/proc/self/", ""},     {"/proc/thread-self/", ""}, {"/dev/fd/", "fd/"},
    {"/dev/stdout", "fd/1"}, {"/dev/stderr", "fd/2"},    {"/", "root/"},
};

static struct thread *all;
static unsigned waiting_count;
static uint64_t turns;

void threads_begin(void) {
    while (all) {
        threads_remove(all);
    }
}

struct thread *threads_first(void) {
    return all;
}

struct thread *threads_find(pid_t id) {
    struct thread *thread = all;
    while (thread && (thread->id != id || thread->has_ended)) {
        thread = thread->next;
    }
    if (!thread) {
        thread = run_resize(NULL, sizeof *thread);
        *thread = (struct thread){.id = id, .next = all};
        all = thread;
    }
    return thread;
}

static void set_waiting(struct thread *thread, bool is_waiting) {
    waiting_count += is_waiting - thread->is_waiting;
    thread->is_waiting = is_waiting;
}

void threads_remove(struct thread *thread) {
    struct thread **link = &all;
    while (*link != thread) {
        link = &(*link)->next;
    }
    *link = thread->next;
    set_waiting(thread, false);
    free(thread);
}

static void collect(void) {
    int status;
    struct thread *thread = threads_find(waiting_next(&status));
    thread->status = status;
    thread->turn = ++turns;
    thread->has_ended = !WIFSTOPPED(status);
    set_waiting(thread, true);
}

struct thread *threads_next(void) {
    for (;; collect()) {
        struct thread *oldest = NULL;
        for (struct thread *thread = all; waiting_count && thread; thread = thread->next) {
            bool is_ready = thread->is_waiting && (thread->space || thread->has_ended);
            oldest = is_ready && (!oldest || thread->turn < oldest->turn) ? thread : oldest;
        }
        if (oldest) {
            set_waiting(oldest, false);
            return oldest;
        }
    }
}

void threads_stop_others(const struct thread *thread) {
    for (struct thread *other = all; other; other = other->next) {
        if (other != thread && other->space == thread->space && !other->is_waiting &&
            !other->is_in_kernel && !ptrace(PTRACE_INTERRUPT, other->id, 0, 0)) {
            while (!other->is_waiting && !thread->is_waiting) {
                collect();
            }
        }
    }
}

bool thread_advance(struct thread *thread, int request) {
    if (thread->is_waiting || ptrace(request, thread->id, 0, 0)) {
        return false;
    }
    thread->is_in_kernel = false; /* every advance ends outside a call, or at its end */
    while (!thread->is_waiting) {
        collect();
    }
    if (thread->has_ended || thread->status >> 16 == PTRACE_EVENT_EXEC) {
        return false;
    }
    set_waiting(thread, false);
    return true;
}

long thread_finish(const struct call *call) {
    struct user_regs_struct registers;
    bool is_done = thread_advance(call->thread, PTRACE_SYSCALL) &&
                   !ptrace(PTRACE_GETREGS, call->thread->id, 0, &registers);
    long result = is_done ? (long)registers.rax : -ESRCH;
    if (result == -ENOSPC || result == -EDQUOT) {
        run_end("full");
    }
    return result;
}

struct call thread_call(struct thread *thread, struct user_regs_struct *at) {
    if (ptrace(PTRACE_GETREGS, thread->id, 0, at)) {
        *at = (struct user_regs_struct){.orig_rax = -1};
    }
    return (struct call){
        thread, "", at->orig_rax, {at->rdi, at->rsi, at->rdx, at->r10, at->r8, at->r9}};
}

static void skip_call(const struct call *call, long result) {
    struct user_regs_struct registers;
    thread_call(call->thread, &registers);
    registers.orig_rax = -1;
    registers.rax = result;
    ptrace(PTRACE_SETREGS, call->thread->id, 0, &registers);
}

void thread_answer(const struct call *call, uint64_t address, const void *bytes, size_t size) {
    struct iovec here = {(void *)bytes, size};
    struct iovec there = {(void *)address, size};
    if (process_vm_writev(call->thread->id, &here, 1, &there, 1, 0) == (ssize_t)size) {
        skip_call(call, 0);
    }
}

bool thread_deny(const struct call *call, int error) {
    skip_call(call, -error);
    log_begin_operation(call->name);
    log_add((struct record){.kind = RECORD_DENIED}, NULL);
    return false;
}

static void require_sight(bool is_refused) {
    if (is_refused) {
        run_end("trouble one of its processes hides from tracing, as with PR_SET_DUMPABLE");
    }
}

size_t thread_read(const struct thread *thread, uint64_t address, void *to, size_t size) {
    struct iovec here = {to, size};
    struct iovec there = {(void *)address, size};
    ssize_t got = process_vm_readv(thread->id, &here, 1, &there, 1, 0);
    require_sight(got < 0 && errno == EPERM);
    return got < 0 ? 0 : (size_t)got;
}

void thread_path(const struct thread *thread, int directory, uint64_t address,
                 char path[FULL_PATH_BYTES]) {
    char given[PATH_MAX];
    size_t size = thread_read(thread, address, given,
                              least(PAGE_SIZE - address % PAGE_SIZE, sizeof given - 1));
    if (!memchr(given, 0, size)) {
        size += thread_read(thread, address + size, given + size, sizeof given - 1 - size);
    }
    given[size] = 0;
    for (size_t index = 0; index < COUNT(PERSONAL_PATHS); index++) {
        size_t length = strlen(PERSONAL_PATHS[index].start);
        if (!strncmp(given, PERSONAL_PATHS[index].start, length)) {
            sprintf(path, "/proc/%d/%s%s", thread->id, PERSONAL_PATHS[index].own, given + length);
            return;
        }
    }
    if (directory == AT_FDCWD) {
        sprintf(path, "/proc/%d/cwd/%s", thread->id, given);
    } else {
        sprintf(path, "/proc/%d/fd/%d%s%s", thread->id, directory, *given ? "/" : "", given);
    }
}

struct descriptor thread_descriptor(const struct thread *thread, int number) {
    struct descriptor descriptor;
    sprintf(descriptor.path, "/proc/%d/fd/%d", thread->id, number);
    descriptor.look = nodes_look(AT_FDCWD, descriptor.path, 0);
    if (!descriptor.look.exists && errno == EACCES) { /* which a dying process gives too */
        require_sight(!ptrace(PTRACE_GETEVENTMSG, thread->id, 0, &(unsigned long){0}));
    }
    return descriptor;
}

uint64_t thread_position(const struct thread *thread, int number, unsigned *flags) {
    char text[80];
    uint64_t position = 0;
    *flags = 0;
    sprintf(text, "/proc/%d/fdinfo/%d", thread->id, number);
    int file = open(text, O_RDONLY | O_CLOEXEC);
    ssize_t size = read(file, text, sizeof text - 1);
    close(file);
    text[size < 0 ? 0 : size] = 0;
    sscanf(text, "pos: %" SCNu64 " flags: %o", &position, flags);
    return position;
}
