#include "sandbox/process.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "base/setup.h"
#include "sandbox/call_paths.h"
#include "sandbox/deadline.h"
#include "sandbox/files.h"
#include "sandbox/last_moment.h"
#include "sandbox/layout.h"
#include "sandbox/libraries.h"
#include "sandbox/stuck_place.h"
#include "sandbox/templates.h"
#include "sandbox/watchdog.h"
#include <fcntl.h>
#include <linux/futex.h>
#include <poll.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    OWN_DESCRIPTORS = 190,
    STUCK_MS = 40 /* a function that does not return in this time has the loop that never ends */
};

static struct status *status;
/* What the next child is to do. A fork of a template knows nothing else of the worker. */
static struct {
    ptrdiff_t body;
    pid_t parent;
    bool capturing;
    bool may_rest;
    bool seeks_place;
    uint32_t resting[LAYOUT_COUNT]; /* futexes */
} *task;

static struct python_pipes pipes = {-1, -1};
static uint32_t patience_ms;
static int signals;
static int output;
static pid_t child;
static pid_t resting_children[LAYOUT_COUNT];
static uint32_t *is_resting; /* a futex: the present child's flag, if it has one */
static sigset_t original_mask;
static bool is_abandoned; /* the present request */

static int move_up(int descriptor) {
    int moved = fcntl(descriptor, F_DUPFD_CLOEXEC, OWN_DESCRIPTORS);
    require(moved >= 0, "move a descriptor");
    close(descriptor);
    return moved;
}

void process_init(void) {
    status = share(sizeof *status);
    task = share(sizeof *task);
    templates_init();
    deadline_init();
    sigprocmask(SIG_BLOCK, NULL, &original_mask);
    call_paths_init();
    last_moment_init(&status->death);
}

static int open_output(void) {
    char path[PATH_BYTES + 16];
    snprintf(path, sizeof path, "%s/output", setup()->scratch);
    return open(path, O_CREAT | O_RDWR | O_APPEND, 0600);
}

struct python_pipes process_become_supervisor(struct python_pipes given) {
    sigset_t mask;
    prctl(PR_SET_CHILD_SUBREAPER, 1); /* so that it can wait for all that a child started */
    sigemptyset(&mask);
    sigaddset(&mask, SIGCHLD);
    sigaddset(&mask, SIGTERM);
    sigaddset(&mask, SIGHUP);
    sigaddset(&mask, SIGINT);
    sigaddset(&mask, SIGPIPE);
    sigaddset(&mask, SIGUSR1);
    signal(SIGCHLD, SIG_DFL);
    sigprocmask(SIG_BLOCK, &mask, NULL);
    signals = move_up(signalfd(-1, &mask, SFD_NONBLOCK));
    pipes = (struct python_pipes){move_up(given.requests), move_up(given.replies)};
    output = move_up(open_output());
    return pipes;
}

void process_set_patience(uint32_t milliseconds) {
    patience_ms = milliseconds;
}

void process_seek_stuck_places(bool seeks) {
    task->seeks_place = seeks;
}

uint32_t process_patience(void) {
    return patience_ms;
}

const struct status *child_status(void) {
    return status;
}

void child_restore_status(const struct status *saved) {
    *status = *saved;
}

void child_note_progress(void) {
    __atomic_store_n(&status->progress, status->progress + 1, __ATOMIC_RELAXED);
}

void child_note_step(uint32_t step) {
    status->step = step;
}

void enter_phase(enum phase phase) {
    status->phase = phase;
    child_note_progress();
}

void process_capture_output(bool capture) {
    if (capture || task->capturing) {
        require(ftruncate(output, 0) == 0, "empty the output file");
    }
    task->capturing = capture;
}

void process_silence_child(void) {
    int nowhere = open("/dev/null", O_WRONLY);
    dup2(nowhere, STDOUT_FILENO);
    dup2(nowhere, STDERR_FILENO);
    close(nowhere);
}

size_t process_read_output(char *buffer, size_t size) {
    off_t end = lseek(output, 0, SEEK_END);
    ssize_t length = pread(output, buffer, size, end - least(end, size));
    return length > 0 ? length : 0;
}

static int reap(void) {
    int result = 0;
    kill(-child, SIGKILL); /* also whatever it started */
    kill(child, SIGKILL);
    waitpid(child, &result, 0);
    while (waitpid(-child, NULL, 0) > 0) {
    }
    for (enum layout layout = 0; layout < LAYOUT_COUNT; layout++) {
        resting_children[layout] = resting_children[layout] == child ? 0 : resting_children[layout];
    }
    child = 0;
    return result;
}

void process_shut_down(void) {
    if (child) {
        reap();
    }
    for (enum layout layout = 0; layout < LAYOUT_COUNT; layout++) {
        child = resting_children[layout];
        if (child) {
            reap();
        }
    }
    templates_end();
    files_remove_scratch();
    _exit(0);
}

/* Wait for a signal, for `wanted` from Python's pipe, or for the time to pass. */
static bool await(short wanted, const struct timespec *timeout) {
    struct pollfd polled[] = {{pipes.requests, wanted, 0}, {signals, POLLIN, 0}};
    struct signalfd_siginfo received;
    ppoll(polled, COUNT(polled), timeout, NULL);
    for (bool more = polled[1].revents; more && read(signals, &received, sizeof received) > 0;) {
        is_abandoned |= received.ssi_signo == SIGUSR1;
        if (received.ssi_signo != SIGCHLD && received.ssi_signo != SIGUSR1) {
            process_shut_down();
        }
        more = wanted; /* between requests, none may be left for the next */
    }
    if (polled[0].revents && !(polled[0].revents & wanted)) {
        process_shut_down();
    }
    return polled[0].revents;
}

void process_await_input(void) {
    while (!await(POLLIN, NULL)) {
    }
    is_abandoned = false;
}

void child_done(void) {
    status->finished = true;
    _exit(0);
}

void child_rest(void) {
    status->finished = true;
    __atomic_store_n(is_resting, true, __ATOMIC_RELEASE);
    kill(getppid(), SIGCHLD);
    while (__atomic_load_n(is_resting, __ATOMIC_ACQUIRE)) {
        syscall(SYS_futex, is_resting, FUTEX_WAIT, true, NULL);
    }
}

void child_failed_to_open(int result) {
    status->death.actual = result;
    child_failed(REASON_OPEN_FAILED);
}

void child_failed(enum reason reason) {
    status->death.reason = reason;
    status->death.callers = call_path_here(&status->death.site);
    _exit(0);
}

void child_is_stuck(enum reason reason) {
    if (!task->seeks_place) {
        child_failed(reason);
    }
    if (!status->is_stuck && !stuck_place_is_sought()) {
        status->death.reason = reason;
        __atomic_store_n(&status->is_stuck, true, __ATOMIC_RELEASE);
        kill(task->parent, SIGCHLD);
    }
    while (!stuck_place_is_sought()) {
        nanosleep(&(struct timespec){0, NS_PER_MS}, NULL);
    }
}

static jmp_buf *after_deadlock;

bool child_run_past_deadlock(void (*body)(void)) {
    jmp_buf here;
    if (setjmp(here)) {
        after_deadlock = NULL;
        return false;
    }
    after_deadlock = &here;
    body();
    after_deadlock = NULL;
    return true;
}

void child_deadlocked(bool is_only_thread) {
    call_path_here(&status->death.site);
    if (is_only_thread && after_deadlock) {
        longjmp(*after_deadlock, 1);
    }
    if (is_only_thread && status->death.site.frames[0]) {
        child_failed(REASON_DEADLOCK);
    }
    child_is_stuck(REASON_DEADLOCK); /* the last thread to wait need not be the one to name */
    for (;;) {
        pause();
    }
}

void process_be_child(void) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != task->parent) {
        _exit(0);
    }
    setpgid(0, 0);
    last_moment_expect_exit();
    sigprocmask(SIG_SETMASK, &original_mask, NULL);
    close(pipes.requests);
    close(pipes.replies);
    if (task->capturing) {
        int file = open_output();
        dup2(file, STDOUT_FILENO);
        dup2(file, STDERR_FILENO);
        close(file);
    }
    is_resting = task->may_rest ? &task->resting[layout_present()] : NULL;
    escape_set_place(NULL);
    templates_function_named(task->body)();
    child_done();
}

static bool child_ended(void) {
    siginfo_t details = {0};
    waitid(P_PID, child, &details, WEXITED | WNOHANG | WNOWAIT);
    return details.si_pid;
}

static bool child_rests(void) {
    return is_resting && __atomic_load_n(is_resting, __ATOMIC_ACQUIRE);
}

static void stop_if_late(uint64_t progress_ns) {
    enum lateness lateness = deadline_judge(progress_ns);
    if (lateness == IN_TIME) {
        return;
    }
    if (child) {
        reap();
    }
    reply_add_caveat(CAVEAT_DEADLINE | (lateness == LATE_AND_STUCK ? CAVEAT_STUCK : 0));
    escape(ESCAPE_OUT_OF_TIME);
}

/* Returns false if the child hangs. Its signal may have come already, with the template's. */
static bool await_child(void) {
    struct watchdog watchdog = {.child = child, .patience_ms = patience_ms};
    uint64_t progress = status->progress;
    uint64_t progress_ns = now_ns();
    stop_if_late(progress_ns);
    for (bool waited = false; !child_rests() && !child_ended() && !is_abandoned; waited = true) {
        if (status->is_stuck || (waited && watchdog_has_hung(&watchdog, status->progress))) {
            return false;
        }
        if (progress != status->progress) {
            progress = status->progress;
            progress_ns = now_ns();
        }
        stop_if_late(progress_ns);
        await(0, &(struct timespec){0, WATCHDOG_TICK_NS});
    }
    return true;
}

/* The child runs on while its place is sought, and nothing that it then says of itself counts. */
static void end_stuck_child(void) {
    struct status before = *status;
    struct watchdog watchdog = {.child = child, .patience_ms = STUCK_MS, .has_no_grace = true};
    stuck_place_begin();
    if (task->seeks_place) {
        watchdog_signal_threads(child, SIGTRAP);
        while (!child_ended() && !is_abandoned &&
               !watchdog_has_hung(&watchdog, stuck_place_progress())) {
            await(0, &(struct timespec){0, WATCHDOG_TICK_NS});
        }
    }
    reap();
    *status = before;
    status->finished = false;
    status->death = (struct finding){.reason = before.is_stuck ? before.death.reason : REASON_HANG};
    stuck_place_end(&status->death);
}

static void clear_status(void) {
    memset(&status->death, 0, sizeof status->death);
    status->finished = status->is_stuck = false;
}

static void start_child(enum layout layout, void (*body)(void)) {
    task->body = templates_name_of(body);
    task->parent = getpid();
    task->may_rest = is_resting;
    if (layout != LAYOUT_WORKER) {
        templates_ask(layout, &original_mask);
        while (!(child = templates_answer(layout))) {
            await(0, &(struct timespec){0, WATCHDOG_TICK_NS});
        }
        return;
    }
    child = fork();
    require(child >= 0, "fork");
    if (child == 0) {
        process_be_child();
    }
}

static bool finish_child(bool hung) {
    struct finding *death = &status->death;
    int result = 0;
    if (hung) {
        end_stuck_child();
    } else if (!child_rests()) {
        result = reap();
    }
    child = 0;
    if (is_abandoned) {
        give_up(TROUBLE_ABANDONED, "its reply is no longer needed");
    }
    if (reply_so_far()->trouble) {
        escape(ESCAPE_GAVE_UP);
    }
    if (!status->finished) {
        files_require_room();
    }
    if (!status->finished && !death->reason) {
        death->reason = WIFSIGNALED(result) ? REASON_SIGNAL : REASON_EXIT;
        death->actual = WIFSIGNALED(result) ? WTERMSIG(result) : WEXITSTATUS(result);
    }
    death->phase = status->phase;
    return status->finished;
}

bool run_child(enum layout layout, void (*body)(void), uint64_t kill_after_ns) {
    clear_status();
    is_resting = NULL;
    start_child(layout, body);
    uint64_t end_ns = now_ns() + kill_after_ns;
    for (uint64_t now; kill_after_ns && (now = now_ns()) < end_ns && !child_ended();) {
        await(0,
              &(struct timespec){(end_ns - now) / NS_PER_SECOND, (end_ns - now) % NS_PER_SECOND});
    }
    return finish_child(!kill_after_ns && !await_child());
}

bool run_resting_child(enum layout layout, void (*body)(void)) {
    child = resting_children[layout];
    is_resting = &task->resting[layout];
    if (child && child_ended()) {
        reap(); /* killed from outside while it rested */
    }
    clear_status();
    __atomic_store_n(is_resting, false, __ATOMIC_RELEASE);
    if (child) {
        syscall(SYS_futex, is_resting, FUTEX_WAKE, 1);
    } else {
        start_child(layout, body);
        resting_children[layout] = child;
    }
    return finish_child(!await_child());
}

/* The debugger's first breakpoint. */
EXPORT __attribute__((noinline)) void crashtest_about_to_fail(void) {
    __asm__ volatile("");
}

void run_in_place(void (*body)(void), bool needs_hooks) {
    if (!needs_hooks) {
        libraries_undo_translations();
    }
    sigprocmask(SIG_SETMASK, &original_mask, NULL);
    crashtest_about_to_fail();
    body();
    process_shut_down();
}
