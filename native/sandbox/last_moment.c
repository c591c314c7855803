#include "sandbox/last_moment.h"

#include "base/memory.h"
#include "sandbox/call_paths.h"
#include "sandbox/dirty_pages.h"
#include "sandbox/library_stores.h"
#include "sandbox/mapping_table.h"
#include "sandbox/stuck_place.h"
#include <errno.h>
#include <execinfo.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <ucontext.h>
#include <unistd.h>

enum {
    SIGNAL_STACK_BYTES = 1 << 16,
    STRUCK_FRAME = 2 /* after the handler's own, and the kernel's way back from it */
};

static struct finding *death;
static __thread struct {
    uint64_t ref;
    const char *start;
    size_t size;
} object;
static pid_t child; /* what it forks may exit as it likes */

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

static void on_fatal_signal(int number, siginfo_t *details, void *context) {
    void *frames[STACK_FRAMES];
    if (number == SIGTRAP && stuck_place_is_sought()) {
        int error = errno;
        stuck_place_follow(context);
        errno = error;
        return;
    }
    if (number == SIGSEGV && dirty_pages_fault(details->si_addr)) {
        if (call_paths_are_whole()) {
            int count = backtrace(frames, COUNT(frames)) - STRUCK_FRAME;
            library_stores_note(details->si_addr, frames + STRUCK_FRAME, count);
        }
        return;
    }
    if ((number == SIGSEGV || number == SIGBUS) && details->si_code > 0) { /* not sent by kill */
        note_address(details);
        note_object(details->si_addr);
        undo_wild_call(&((ucontext_t *)context)->uc_mcontext, death->offset);
    }
    death->callers =
        call_path_from(frames, backtrace(frames, COUNT(frames)), STRUCK_FRAME, &death->site);
    signal(number, SIG_DFL);
    raise(number);
}

void last_moment_init(struct finding *given) {
    static const int fatal[] = {SIGSEGV, SIGBUS, SIGABRT, SIGFPE, SIGILL, SIGTRAP};
    stack_t stack = {.ss_sp = reserve(SIGNAL_STACK_BYTES), .ss_size = SIGNAL_STACK_BYTES};
    struct sigaction action = {.sa_sigaction = on_fatal_signal,
                               .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_RESTART};
    void *frame;
    death = given;
    stuck_place_init();
    backtrace(&frame, 1); /* loads the unwinder, which a handler cannot safely do */
    sigaltstack(&stack, NULL);
    for (size_t index = 0; index < COUNT(fatal); index++) {
        sigaction(fatal[index], &action, NULL);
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
        void *frames[STACK_FRAMES];
        death->callers = call_path_from(frames, backtrace(frames, COUNT(frames)), -1, &death->site);
    }
}
