/* libc's functions for signals. The engine sees some things by their faults, so its own handler for
 * those stays in place, and they are never blocked. */
#include "base/setup.h"
#include "intercept/interceptors.h"
#include "intercept/unfollowed.h"
#include "sandbox/last_moment.h"
#include <signal.h>

/* No reset undoes any of these. */
static void note_call(const char *name, const void *one, const void *other) {
    if (!is_attached()) {
        void *arguments[] = {(void *)one, (void *)other};
        unfollowed_call(name, behaviour_of(name, ""), arguments, COUNT(arguments));
    }
}

static int exchange_action(int number, const struct sigaction *action, struct sigaction *old) {
    if (last_moment_needs(number)) {
        last_moment_exchange_action(number, action, old);
        return 0;
    }
    struct sigaction unblocked = action ? *action : (struct sigaction){0};
    last_moment_unblock(&unblocked.sa_mask);
    return sigaction(number, action ? &unblocked : NULL, old);
}

static int on_sigaction(int number, const struct sigaction *action, struct sigaction *old) {
    note_call("sigaction", action, old);
    return exchange_action(number, action, old);
}

static sighandler_t set_handler(int number, sighandler_t handler, int flags) {
    struct sigaction action = {.sa_handler = handler, .sa_flags = flags};
    struct sigaction old;
    note_call("signal", NULL, NULL);
    return exchange_action(number, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
}

static sighandler_t on_signal(int number, sighandler_t handler) {
    return set_handler(number, handler, SA_RESTART);
}

static sighandler_t on_sysv_signal(int number, sighandler_t handler) {
    return set_handler(number, handler, SA_RESETHAND | SA_NODEFER);
}

static const sigset_t *unblocked(const sigset_t *given, sigset_t *room) {
    if (given) {
        *room = *given;
        last_moment_unblock(room);
    }
    return given ? room : NULL;
}

static int on_sigprocmask(int how, const sigset_t *given, sigset_t *old) {
    sigset_t room;
    note_call("sigprocmask", given, old);
    return sigprocmask(how, unblocked(given, &room), old);
}

static int on_pthread_sigmask(int how, const sigset_t *given, sigset_t *old) {
    sigset_t room;
    note_call("pthread_sigmask", given, old);
    return pthread_sigmask(how, unblocked(given, &room), old);
}

/* A program's stack for signals may lie in the heap, where a trap could not be delivered. */
static int on_sigaltstack(const stack_t *stack, stack_t *old) {
    note_call("sigaltstack", stack, old);
    return sigaltstack(is_attached() ? NULL : stack, old);
}

const struct interceptor signal_interceptors[] = {
    {"sigaction", on_sigaction},
    {"sigaltstack", on_sigaltstack},
    {"signal", on_signal},
    {"__sysv_signal", on_sysv_signal},
    {"sigprocmask", on_sigprocmask},
    {"pthread_sigmask", on_pthread_sigmask},
    {NULL, NULL},
};
