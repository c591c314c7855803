/* libc's functions about the process itself: its exit, its id and the time. */
#include "emulate/access.h"
#include "intercept/interceptors.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/last_moment.h"
#include "sandbox/resettable.h"
#include "sandbox/threads.h"
#include <dlfcn.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

extern int __cxa_atexit(void (*function)(void *), void *argument, void *module);
extern int __cxa_thread_atexit_impl(void (*function)(void *), void *argument, void *module);

/* Each C++ file that includes <iostream> asks for this at exit. It only flushes std::cout. */
static bool only_flushes_output(const void *function) {
    static const char *const names[] = {"_ZNSt8ios_base4InitD?Ev", NULL};
    Dl_info symbol;
    return dladdr(function, &symbol) && symbol.dli_sname && name_is_among(symbol.dli_sname, names);
}

/* A recovery never exits, so what it leaves to be done at exit is dropped. */
static int on_atexit(void (*function)(void *), void *argument, void *module) {
    forbid_reset_if(mode != MODE_CHECK && !only_flushes_output(function));
    return mode == MODE_CHECK ? 0 : __cxa_atexit(function, argument, module);
}

static int on_thread_atexit(void (*function)(void *), void *argument, void *module) {
    bool first_thread = threads_number() == 0;
    if (first_thread && mode == MODE_CHECK) {
        return 0;
    }
    forbid_reset_if(first_thread);
    return __cxa_thread_atexit_impl(function, argument, module);
}

/* This runs no handlers, so the stack is noted here. */
static void on_immediate_exit(int status) {
    last_moment_note_exit();
    _exit(status);
}

/* A session that knows its process may leave the id in the heap, and that process must then be
 * gone.
 */
static pid_t on_getpid(void) {
    forbid_reset_if(mode != MODE_CHECK);
    return getpid();
}

static pid_t on_gettid(void) {
    forbid_reset_if(mode != MODE_CHECK);
    return gettid();
}

/* Each session is a second later than the last, so that a target which the time steers differs from
 * run to run always, and not only when a second happens to pass. */
static time_t on_time(time_t *result) {
    time_t now = time(NULL) + record_session_number();
    if (result) {
        access_copy(result, &now, sizeof now);
    }
    return now;
}

const struct interceptor process_interceptors[] = {
    {"__cxa_atexit", on_atexit},
    {"__cxa_thread_atexit", on_thread_atexit},
    {"__cxa_thread_atexit_impl", on_thread_atexit},
    {"_exit", on_immediate_exit},
    {"_Exit", on_immediate_exit},
    {"getpid", on_getpid},
    {"gettid", on_gettid},
    {"time", on_time},
    {NULL, NULL},
};
