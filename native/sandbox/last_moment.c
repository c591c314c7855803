#include "sandbox/last_moment.h"

#include "base/memory.h"
#include "sandbox/call_paths.h"
#include "sandbox/dirty_pages.h"
#include "sandbox/libraries.h"
#include "sandbox/library_stores.h"
#include "sandbox/mapping_table.h"
#include "sandbox/stuck_place.h"
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <ucontext.h>
#include <unistd.h>

enum {
    SIGNAL_STACK_BYTES = 1 << 16
};

static struct finding *death;
static __thread struct {
    uint64_t ref;
    const char *start;
    size_t size;
} object;
static pid_t child; /* what it forks may exit as it likes */
static struct sigaction targets_actions[NSIG];
static bool (*mend_instruction)(ucontext_t *context);

/* A call through a wild pointer faults where there is no code, and so nothing to unwind by. This
 * makes it look as if the call itself had faulted. */
static void undo_wild_call(mcontext_t *registers, uintptr_t address) {
#if defined(__x86_64__)
    if ((uintptr_t)registers->gregs[REG_RIP] == address) {
        registers->gregs[REG_RIP] = *(const greg_t *)registers->gregs[REG_RSP] - 1;
        registers->gregs[REG_RSP] += WORD_BYTES;
    }
#else
    if (registers->pc == address) {
        registers->pc = registers->regs[30] - 4;
    }
#endif
}

void last_moment_note_object(uint64_t ref, const void *start, size_t size) {
    object.ref = ref;
    object.start = start;
    object.size = size;
}

static void note_object(const void *struck) {
    const struct mapping *mapping = mapping_at(object.start);
    death->reference = object.ref;
    death->object_start = mapping ? mapping_location(mapping, object.start) + 1 : 0;
    death->is_in_object = (uintptr_t)struck - (uintptr_t)object.start < object.size;
}

static void note_address(const siginfo_t *details) {
    const struct mapping *struck = mapping_at(details->si_addr);
    death->offset = (uintptr_t)details->si_addr;
    death->other = details->si_code == SI_KERNEL;
    death->location = struck ? mapping_location(struck, details->si_addr) + 1 : 0;
    for (size_t number = 0, count = 0; number < mapping_count() && count < HEAP_BASES; number++) {
        const struct mapping *mapping = mapping_number(number);
        uint64_t base = (uintptr_t)mapping->start - location_offset(mapping->location);
        if (!mapping->parked && (!count || death->heap_bases[count - 1] != base)) {
            death->heap_bases[count++] = base;
        }
    }
}

/* Whether the fault was only the engine's way to see something, and the target can go on. */
static bool mend(int number, const siginfo_t *details, ucontext_t *context) {
    uintptr_t *instruction = instruction_in(context);
    if (number == SIGILL && libraries_copy_of(*instruction) != *instruction &&
        *(const uint8_t *)*instruction == TRAP_BYTE) {
        *instruction = libraries_copy_of(*instruction);
        return true;
    }
    if (number == SIGSEGV && (uintptr_t)details->si_addr == *instruction) {
        libraries_notice_waiting_code(*instruction);
    }
    if (number == SIGSEGV && dirty_pages_fault(details->si_addr)) {
        if (call_paths_are_whole()) {
            library_stores_note(details->si_addr, context);
        }
        return true;
    }
    return number == SIGILL && mend_instruction && mend_instruction(context);
}

/* The handler sees the library's own instruction, and if that runs again, so do its hooks. */
static void call_targets_handler(int number, siginfo_t *details, ucontext_t *context) {
    struct sigaction action = targets_actions[number];
    uintptr_t *instruction = instruction_in(context);
    bool is_in_copy = details->si_code > 0 && libraries_is_in_copy(*instruction);
    if (action.sa_flags & SA_RESETHAND) {
        targets_actions[number].sa_handler = SIG_DFL;
    }
    *instruction = is_in_copy ? libraries_original_of(*instruction) : *instruction;
    action.sa_sigaction(number, details, context);
    *instruction = details->si_code > 0 ? libraries_copy_of(*instruction) : *instruction;
}

/* The debugger's last breakpoint. From here it can unwind into the library's own code. */
EXPORT __attribute__((noinline)) void crashtest_about_to_die(void) {
    __asm__ volatile("");
}

static void die(int number, const siginfo_t *details, ucontext_t *context) {
    struct stack stack;
    if ((number == SIGSEGV || number == SIGBUS) && details->si_code > 0) { /* not sent by kill */
        note_address(details);
        note_object(details->si_addr);
        undo_wild_call(&context->uc_mcontext, death->offset);
    }
    *instruction_in(context) = libraries_original_of(*instruction_in(context));
    crashtest_about_to_die();
    signal(number, SIG_DFL);
    call_paths_unwind(&stack, context);
    death->callers = call_path_from(&stack, &death->site);
    raise(number);
}

static void on_fatal_signal(int number, siginfo_t *details, void *context) {
    int error = errno;
    sighandler_t handler = targets_actions[number].sa_handler;
    if (number == SIGTRAP && stuck_place_is_sought()) {
        stuck_place_follow(context);
    } else if (details->si_code > 0 && mend(number, details, context)) {
        /* It goes on. */
    } else if (handler != SIG_DFL && handler != SIG_IGN) {
        call_targets_handler(number, details, context);
        return;
    } else if (handler == SIG_DFL || details->si_code > 0) {
        die(number, details, context);
    }
    errno = error;
}

bool last_moment_needs(int number) {
    return number == SIGSEGV || number == SIGBUS || number == SIGFPE || number == SIGILL;
}

void last_moment_unblock(sigset_t *blocked) {
    sigdelset(blocked, SIGSEGV);
    sigdelset(blocked, SIGILL);
}

static void install(int number, const struct sigaction *targets) {
    bool has_handler = targets->sa_handler != SIG_DFL && targets->sa_handler != SIG_IGN;
    int flags =
        has_handler ? targets->sa_flags & (SA_ONSTACK | SA_RESTART) : SA_ONSTACK | SA_RESTART;
    struct sigaction action = {.sa_sigaction = on_fatal_signal,
                               .sa_mask = targets->sa_mask,
                               .sa_flags = flags | SA_SIGINFO};
    action.sa_flags |= last_moment_needs(number) ? SA_NODEFER : 0;
    last_moment_unblock(&action.sa_mask);
    targets_actions[number] = *targets;
    sigaction(number, &action, NULL);
}

void last_moment_exchange_action(int number, const struct sigaction *action,
                                 struct sigaction *old) {
    struct sigaction before = targets_actions[number];
    if (action) {
        install(number, action);
    }
    if (old) {
        *old = before;
    }
}

void last_moment_mend_instructions_with(bool (*function)(ucontext_t *context)) {
    mend_instruction = function;
}

void last_moment_init(struct finding *given) {
    static const int fatal[] = {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL, SIGTRAP};
    stack_t stack = {.ss_sp = reserve(SIGNAL_STACK_BYTES), .ss_size = SIGNAL_STACK_BYTES};
    death = given;
    stuck_place_init();
    sigaltstack(&stack, NULL);
    for (size_t index = 0; index < COUNT(fatal); index++) {
        install(fatal[index], &(struct sigaction){.sa_handler = SIG_DFL});
    }
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    atexit(last_moment_note_exit);
    at_quick_exit(last_moment_note_exit);
}

void last_moment_expect_exit(void) {
    child = getpid();
}

void last_moment_note_exit(void) {
    if (getpid() == child) {
        struct stack stack;
        call_paths_unwind(&stack, NULL);
        death->callers = call_path_from(&stack, &death->site);
    }
}
