/* A program's own handler for SIGSEGV would take the traps by which its stores are found. */
#include "intercept/interceptors.h"
#include "sandbox/process.h"
#include <signal.h>

static int on_sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    tainted |= action && mode != MODE_CHECK;
    return sigaction(number, number == SIGSEGV ? NULL : action, old);
}

static sighandler_t on_signal(int number, sighandler_t handler) {
    tainted |= mode != MODE_CHECK;
    return number == SIGSEGV ? SIG_DFL : signal(number, handler);
}

/* Its stack for signals may lie in the heap, where a trap could not be delivered. */
static int on_sigaltstack(const stack_t *stack, stack_t *old) {
    (void)stack;
    return sigaltstack(NULL, old);
}

const struct interceptor signal_interceptors[] = {
    {"sigaction", on_sigaction},
    {"sigaltstack", on_sigaltstack},
    {"signal", on_signal},
    {"__sysv_signal", on_signal},
    {NULL, NULL},
};
