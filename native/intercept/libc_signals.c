/* libc's functions for signals, under `crashtest exec` alone. A program's stores are found by
 * trapping them, so it must not install a handler of its own for SIGSEGV. */
#include "intercept/interceptors.h"
#include <signal.h>

static int on_sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    return sigaction(number, number == SIGSEGV ? NULL : action, old);
}

static sighandler_t on_signal(int number, sighandler_t handler) {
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
