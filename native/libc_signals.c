/* A program's own handler for SIGSEGV would take the traps by which its stores are found. */
#include "interceptors.h"
#include <signal.h>

static int on_sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    return sigaction(number, number == SIGSEGV ? NULL : action, old);
}

static sighandler_t on_signal(int number, sighandler_t handler) {
    return number == SIGSEGV ? SIG_DFL : signal(number, handler);
}

const struct interceptor signal_interceptors[] = {
    {"sigaction", on_sigaction},
    {"signal", on_signal},
    {"__sysv_signal", on_signal},
    {NULL, NULL},
};
