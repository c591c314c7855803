#include "waiting.h"

#include <dirent.h>
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum {
    TICK_NS = 50000000,
    NS_PER_US = 1000,
    NS_PER_SECOND = 1000000000,
    PATH_BYTES = 320
};

static volatile sig_atomic_t has_ticked, must_end;
static const struct run *run;
static pid_t first_process;
static uint64_t start_ns, tick_ns, queued_ns, idle_ns;

static uint64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

static void on_signal(int number) {
    has_ticked = true;
    must_end |= number != SIGALRM;
}

void waiting_init(void) {
    struct sigaction action = {.sa_handler = on_signal}; /* which interrupts a wait */
    sigaction(SIGALRM, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    signal(SIGCHLD, SIG_DFL);
    sigemptyset(&action.sa_mask);
    sigprocmask(SIG_SETMASK, &action.sa_mask, NULL);
    prctl(PR_SET_CHILD_SUBREAPER, 1); /* every orphan then becomes this process's child */
}

static void set_timer(uint64_t first_ns, uint64_t interval_ns) {
    struct itimerval timer = {{0, interval_ns / NS_PER_US},
                              {0, (first_ns + NS_PER_US - 1) / NS_PER_US}};
    setitimer(ITIMER_REAL, &timer, NULL);
}

void waiting_begin(const struct run *given, pid_t first) {
    run = given;
    first_process = first;
    start_ns = tick_ns = now_ns();
    queued_ns = UINT64_MAX;
    idle_ns = 0;
    set_timer(least(run->kill_after_ns ? run->kill_after_ns : TICK_NS, TICK_NS), TICK_NS);
}

void waiting_note_progress(void) {
    idle_ns = 0;
}

uint64_t waiting_elapsed_ns(void) {
    return now_ns() - start_ns;
}

/* 0 if it has gone. */
static pid_t parent_of(pid_t process) {
    char path[PATH_BYTES];
    char line[512] = "";
    snprintf(path, sizeof path, "/proc/%d/stat", process);
    FILE *file = fopen(path, "re");
    if (file) {
        line[fread(line, 1, sizeof line - 1, file)] = 0;
        fclose(file);
    }
    const char *after_name = strrchr(line, ')');
    pid_t parent = 0;
    return after_name && sscanf(after_name, ") %*c %d", &parent) == 1 ? parent : 0;
}

/* Calls `visit` for each child, or with `deep` for each descendant. */
static void each_process(bool deep, void (*visit)(pid_t process)) {
    pid_t self = getpid();
    DIR *all = opendir("/proc");
    for (struct dirent *entry; all && (entry = readdir(all));) {
        pid_t process = atoi(entry->d_name);
        pid_t above = process ? parent_of(process) : 0;
        while (deep && above > 1 && above != self) {
            above = parent_of(above);
        }
        if (above == self) {
            visit(process);
        }
    }
    if (all) {
        closedir(all);
    }
}

static uint64_t queued_sum_ns;

/* Adds the time that its threads have spent waiting for a processor. */
static void add_queued(pid_t process) {
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "/proc/%d/task", process);
    DIR *threads = opendir(path);
    for (struct dirent *entry; threads && (entry = readdir(threads));) {
        snprintf(path, sizeof path, "/proc/%d/task/%s/schedstat", process, entry->d_name);
        FILE *file = entry->d_name[0] != '.' ? fopen(path, "re") : NULL;
        unsigned long long waited;
        queued_sum_ns += file && fscanf(file, "%*u %llu", &waited) == 1 ? waited : 0;
        if (file) {
            fclose(file);
        }
    }
    if (threads) {
        closedir(threads);
    }
}

/* Time in the queue for a processor does not count, so a loaded machine causes no hang. But a tenth
 * of the time always does, or threads that spin would excuse each other for ever. Finding the
 * processes is slow, so that starts only once half of the patience is used up. */
static void count_idle_time(uint64_t passed_ns) {
    uint64_t excused_ns = 0;
    if (2 * (idle_ns + passed_ns) > run->patience_ns) {
        queued_sum_ns = 0;
        add_queued(getpid());
        each_process(true, add_queued);
        excused_ns = queued_sum_ns >= queued_ns ? queued_sum_ns - queued_ns : UINT64_MAX;
        queued_ns = queued_sum_ns;
    }
    idle_ns += passed_ns - least(excused_ns, passed_ns - passed_ns / 10);
}

static void on_tick(void) {
    struct pollfd orders = {STDIN_FILENO, POLLIN, 0};
    has_ticked = false;
    if (must_end || poll(&orders, 1, 0) > 0) {
        run_end("trouble the tracer was told to end");
    }
    uint64_t now = now_ns();
    if (run->kill_after_ns) {
        if (now - start_ns >= run->kill_after_ns) {
            run_end("killed");
        }
        set_timer(least(start_ns + run->kill_after_ns - now, TICK_NS), TICK_NS);
    }
    count_idle_time(now - tick_ns);
    tick_ns = now;
    if (idle_ns > run->patience_ns) {
        run_end("hang");
    }
}

pid_t waiting_next(int *status) {
    for (;;) {
        if (has_ticked) {
            on_tick();
        }
        pid_t thread = waitpid(-1, status, __WALL);
        if (thread == first_process && !WIFSTOPPED(*status)) {
            first_process = 0;
            WIFEXITED(*status) ? run_end("exit %d", WEXITSTATUS(*status))
                               : run_end("signal %d", WTERMSIG(*status));
        }
        if (thread > 0) {
            return thread;
        }
    }
}

/* A child's id stays its own until it is waited for, so no stranger can be hit. */
static void kill_child(pid_t child) {
    kill(child, SIGKILL);
}

void waiting_kill_all(void) {
    if (first_process) {
        kill(-first_process, SIGKILL); /* at once, so that none of its group sees another die */
        kill_child(first_process);
        first_process = 0;
    }
    set_timer(TICK_NS, TICK_NS);
    for (pid_t ended; (ended = waitpid(-1, NULL, __WALL | WNOHANG)) >= 0;) {
        if (!ended) {
            each_process(false, kill_child);
            waitpid(-1, NULL, __WALL);
        }
    }
    set_timer(0, 0);
}
