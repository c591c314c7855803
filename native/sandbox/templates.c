#include "sandbox/templates.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "sandbox/layout.h"
#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <pthread.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    LEAST_STACK_BYTES = 8 << 20
};

static const char PROGRAM_NAME[] = "crashtest-template";

static struct {
    uint32_t asked[LAYOUT_COUNT]; /* futexes */
    pid_t child;
    uintptr_t libc_address[LAYOUT_COUNT];
} *post;

static pid_t templates[LAYOUT_COUNT];
static pid_t worker;
static void (*prepare_template)(void);
static void (*be_child)(void);

void templates_init(void) {
    post = share(sizeof *post);
    post->libc_address[layout_present()] = (uintptr_t)stdin;
}

static void start_template(enum layout layout, const sigset_t *mask) {
    char numbers[3][16];
    char *arguments[] = {(char *)PROGRAM_NAME, numbers[0], numbers[1], numbers[2], NULL};
    int shared = memory_shared_descriptor();
    posix_spawnattr_t attributes;
    snprintf(numbers[0], sizeof numbers[0], "%d", layout);
    snprintf(numbers[1], sizeof numbers[1], "%d", shared);
    snprintf(numbers[2], sizeof numbers[2], "%d", getpid());
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, mask);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETPGROUP);
    fcntl(shared, F_SETFD, 0);
    errno =
        posix_spawn(&templates[layout], "/proc/self/exe", NULL, &attributes, arguments, environ);
    require(!errno, "start the worker's program anew");
    fcntl(shared, F_SETFD, FD_CLOEXEC);
    posix_spawnattr_destroy(&attributes);
}

static bool is_running(enum layout layout) {
    if (templates[layout] && waitpid(templates[layout], NULL, WNOHANG) != 0) {
        templates[layout] = 0;
    }
    return templates[layout];
}

void templates_ask(enum layout layout, const sigset_t *mask) {
    post->child = 0;
    __atomic_store_n(&post->asked[layout], true, __ATOMIC_RELEASE);
    if (is_running(layout)) {
        syscall(SYS_futex, &post->asked[layout], FUTEX_WAKE, 1);
    } else {
        start_template(layout, mask);
    }
}

pid_t templates_answer(enum layout layout) {
    pid_t child = __atomic_load_n(&post->child, __ATOMIC_ACQUIRE);
    if (!child && !is_running(layout)) {
        if (reply_so_far()->trouble) {
            escape(ESCAPE_GAVE_UP);
        }
        give_up(TROUBLE_LOAD, "a process that loaded it at other addresses ended");
    }
    if (child && post->libc_address[layout] == post->libc_address[LAYOUT_WORKER]) {
        reply_add_caveat(CAVEAT_FIXED_LAYOUT);
    }
    return child;
}

void templates_end(void) {
    for (enum layout layout = 0; layout < LAYOUT_COUNT; layout++) {
        if (templates[layout]) {
            kill(templates[layout], SIGKILL);
            waitpid(templates[layout], NULL, 0);
        }
    }
}

static _Noreturn void become_child_of_worker(void) {
    while (getppid() != worker) {
        if (kill(worker, 0) != 0) {
            _exit(0);
        }
        sched_yield();
    }
    setpgid(0, 0);
    __atomic_store_n(&post->child, getpid(), __ATOMIC_RELEASE);
    kill(worker, SIGCHLD);
    be_child();
    _exit(0);
}

/* The process in between ends at once, which makes the worker adopt its child. */
static void fork_for_worker(void) {
    int result = 0;
    pid_t between = vfork();
    if (between == 0) {
        pid_t child = fork();
        if (child == 0) {
            become_child_of_worker();
        }
        _exit(child < 0 ? errno : 0);
    }
    require(between > 0, "fork");
    waitpid(between, &result, 0);
    errno = WEXITSTATUS(result);
    require(!result, "fork");
}

static void *serve(void *unused) {
    prepare_template();
    uint32_t *asked = &post->asked[layout_present()];
    for (;;) {
        while (!__atomic_exchange_n(asked, false, __ATOMIC_ACQUIRE)) {
            syscall(SYS_futex, asked, FUTEX_WAIT, false, NULL);
        }
        fork_for_worker();
    }
    return unused;
}

/* The first thread's stack and storage were placed before the layout was entered, so another does
 * the work. In its forks, that is the only thread. */
static void serve_on_new_thread(void) {
    struct rlimit stack;
    pthread_attr_t attributes;
    pthread_t thread;
    getrlimit(RLIMIT_STACK, &stack);
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, stack.rlim_cur == RLIM_INFINITY
                                               ? 128 * (size_t)LEAST_STACK_BYTES
                                               : greatest(stack.rlim_cur, LEAST_STACK_BYTES));
    if (pthread_create(&thread, &attributes, serve, NULL) == 0) {
        pthread_join(thread, NULL);
    }
}

void templates_run_if_one(char **arguments, void (*prepare)(void), void (*child)(void)) {
    if (strcmp(arguments[0], PROGRAM_NAME) != 0) {
        return;
    }
    prepare_template = prepare;
    be_child = child;
    worker = atoi(arguments[3]);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == worker) {
        layout_enter(atoi(arguments[1]));
        fcntl(atoi(arguments[2]), F_SETFD, FD_CLOEXEC);
        memory_borrow_shared(atoi(arguments[2]));
        serve_on_new_thread();
    }
    _exit(EXIT_FAILURE);
}

ptrdiff_t templates_name_of(void (*function)(void)) {
    return (char *)function - (char *)templates_init;
}

void (*templates_function_named(ptrdiff_t name))(void) {
    return (void (*)(void))((char *)templates_init + name);
}
