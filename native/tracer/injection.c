#include "injection.h"

#include <signal.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    SYSCALL_BYTES = 2
};

static uint64_t bit_of(int signal) {
    return (uint64_t)1 << (signal - 1);
}

struct detour detour_begin(struct thread *thread, uint64_t site) {
    struct detour detour = {.thread = thread, .site = site};
    /* The kernel would take away the handler of a blocked signal that an instruction raises. */
    uint64_t blocked = ~(bit_of(SIGSEGV) | bit_of(SIGBUS) | bit_of(SIGTRAP));
    ptrace(PTRACE_GETREGS, thread->id, 0, &detour.registers);
    ptrace(PTRACE_GETSIGMASK, thread->id, sizeof detour.signal_mask, &detour.signal_mask);
    ptrace(PTRACE_SETSIGMASK, thread->id, sizeof blocked, &blocked);
    return detour;
}

void detour_end(struct detour *detour) {
    pid_t id = detour->thread->id;
    if (!detour->thread->is_waiting) {
        ptrace(PTRACE_SETREGS, id, 0, &detour->registers);
        ptrace(PTRACE_SETSIGMASK, id, sizeof detour->signal_mask, &detour->signal_mask);
    }
    if (detour->held_signal && !detour->thread->has_ended) {
        syscall(SYS_tkill, id, detour->held_signal);
    }
}

/* Returns the signal that ended the step, or SIGKILL if the thread has gone. */
static int step(struct detour *detour, struct user_regs_struct *registers) {
    struct thread *thread = detour->thread;
    if (thread->is_waiting || ptrace(PTRACE_SETREGS, thread->id, 0, registers)) {
        return SIGKILL;
    }
    while (thread_advance(thread, PTRACE_SINGLESTEP)) {
        int signal = thread->status >> 16 ? 0 : WSTOPSIG(thread->status);
        if (signal == SIGSTOP) {
            detour->held_signal = signal;
        } else if (signal) {
            ptrace(PTRACE_GETREGS, thread->id, 0, registers);
            return signal;
        }
    }
    return SIGKILL;
}

bool detour_protect(struct detour *detour, uint64_t start, uint64_t size, int protection) {
    struct user_regs_struct registers = detour->registers;
    registers.rip = detour->site;
    registers.orig_rax = -1; /* so that the kernel restarts no call */
    registers.rax = SYS_mprotect;
    registers.rdi = start;
    registers.rsi = size;
    registers.rdx = protection;
    registers.r9 = INJECTED_MARK;
    int signal;
    do {
        signal = step(detour, &registers);
    } while (signal == SIGTRAP && registers.rip == detour->site);
    if (signal != SIGKILL && (signal != SIGTRAP || registers.rax)) {
        run_end("trouble its stores to a mapped file cannot be trapped, since mprotect failed");
    }
    return signal == SIGTRAP;
}

int detour_step(struct detour *detour) {
    int signal = step(detour, &detour->registers);
    return signal == SIGTRAP ? 0 : signal;
}

bool detour_before_call(struct thread *thread, const struct user_regs_struct *registers) {
    struct user_regs_struct changed = *registers;
    changed.orig_rax = -1; /* which skips the call */
    ptrace(PTRACE_SETREGS, thread->id, 0, &changed);
    do {
        if (!thread_advance(thread, PTRACE_SYSCALL)) {
            return false;
        }
    } while (thread->status >> 16); /* the filter looks at the skipped call too */
    changed.rax = registers->orig_rax;
    changed.rip -= SYSCALL_BYTES;
    return !ptrace(PTRACE_SETREGS, thread->id, 0, &changed);
}
