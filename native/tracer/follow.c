#include "follow.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <linux/ptrace.h>

#include "calls.h"
#include "log.h"
#include "map_calls.h"
#include "open_pages.h"
#include "stores.h"

enum {
    CALL_STOP = SIGTRAP | 0x80
};

void follow_prepare(const struct run *run) {
    threads_begin();
    open_pages_begin();
    spaces_begin();
    stores_begin();
    log_open(run->log_path);
    nodes_begin(run->directory,
                run->watch == WATCH_READS ? run->acknowledged_path : run->output_path);
}

bool follow_attach(pid_t first) {
    long options = PTRACE_O_EXITKILL | PTRACE_O_TRACESECCOMP | PTRACE_O_TRACESYSGOOD |
                   PTRACE_O_TRACEEXEC | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK |
                   PTRACE_O_TRACECLONE;
    return !ptrace(PTRACE_SEIZE, first, 0, options);
}

static pid_t id_in_event(const struct thread *thread) {
    unsigned long id = 0;
    ptrace(PTRACE_GETEVENTMSG, thread->id, 0, &id);
    return id;
}

static void on_new_thread(struct thread *parent) {
    struct user_regs_struct registers;
    struct call call = thread_call(parent, &registers);
    uint64_t flags = call.number == SYS_clone   ? call.arguments[0]
                     : call.number == SYS_vfork ? CLONE_VM
                                                : 0;
    if (call.number == SYS_clone3) {
        thread_read(parent, call.arguments[0], &flags, sizeof flags);
    }
    pid_t id = id_in_event(parent);
    if (id) {
        space_move_thread(threads_find(id),
                          flags & CLONE_VM ? parent->space : space_new(parent->space));
    }
}

static void on_exec(const struct run *run, struct thread *thread) {
    char program[32];
    pid_t former = id_in_event(thread);
    if (former && former != thread->id) {
        space_move_thread(threads_find(former), NULL);
        threads_remove(threads_find(former));
    }
    space_move_thread(thread, space_new(NULL));
    sprintf(program, "/proc/%d/exe", thread->id);
    if (run->watch >= WATCH_CHANGES) {
        log_module(program);
    } else if (nodes_look(AT_FDCWD, program, 0).node) {
        log_add(
            (struct record){
                .kind = RECORD_READ, .node = nodes_look(AT_FDCWD, program, 0).node, 0, UINT64_MAX},
            NULL);
    }
}

static void on_call_stop(struct thread *thread) {
    struct ptrace_syscall_info stop = {0};
    ptrace(PTRACE_GET_SYSCALL_INFO, thread->id, sizeof stop, &stop);
    thread->is_in_kernel = stop.op == PTRACE_SYSCALL_INFO_ENTRY;
    if (stop.op == PTRACE_SYSCALL_INFO_EXIT) {
        stores_after_call(thread);
    } else if (stop.op == PTRACE_SYSCALL_INFO_ENTRY && !calls_include(stop.entry.nr)) {
        struct user_regs_struct registers;
        struct call call = thread_call(thread, &registers);
        stores_before_call(&call, &registers);
    }
}

/* Returns the signal with which the thread is to go on. */
static int on_stop(const struct run *run, struct thread *thread) {
    int signal = WSTOPSIG(thread->status);
    int event = thread->status >> 16;
    thread->is_in_kernel = event && event != PTRACE_EVENT_STOP;
    switch (event) {
    case 0:
        if (signal == CALL_STOP) {
            on_call_stop(thread);
            return 0;
        }
        return signal == SIGSEGV ? stores_on_fault(thread) : signal;
    case PTRACE_EVENT_SECCOMP:
        if (calls_follow(run->watch, thread)) {
            stores_after_operation(thread);
        }
        return 0;
    case PTRACE_EVENT_EXEC:
        on_exec(run, thread);
        return 0;
    case PTRACE_EVENT_STOP:
        if (!thread->has_started && thread->space->users == 1 && thread->space->region_count) {
            stores_guard(thread); /* it may have inherited open pages */
        }
        return 0;
    default:
        on_new_thread(thread);
        return 0;
    }
}

void follow_all(const struct run *run, pid_t first) {
    space_move_thread(threads_find(first), space_new(NULL));
    for (;;) {
        struct thread *thread = threads_next();
        if (thread->has_ended) {
            space_move_thread(thread, NULL);
            threads_remove(thread);
        } else if (thread->status >> 16 == PTRACE_EVENT_STOP &&
                   WSTOPSIG(thread->status) != SIGTRAP) {
            thread->is_in_kernel = true;
            ptrace(PTRACE_LISTEN, thread->id, 0, 0); /* the program has stopped it */
        } else {
            int signal = on_stop(run, thread);
            thread->has_started = true;
            thread->stops_at_calls = thread->space->region_count;
            if (!thread->is_waiting) {
                ptrace(thread->stops_at_calls ? PTRACE_SYSCALL : PTRACE_CONT, thread->id, 0,
                       signal);
            }
        }
    }
}

void follow_finish(void) {
    open_pages_compare();
}
