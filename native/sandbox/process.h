/* Running target code in a child, and saying how it died if it does. */
#ifndef PROCESS_H
#define PROCESS_H

#include "base/base.h"

struct status {
    uint64_t progress; /* a child that stops raising this has hung */
    uint32_t phase;
    uint32_t step;
    uint32_t finished;
    struct finding death;
};

extern struct status *status;

/* No process has both: what a session left in memory must never help a recovery. */
enum role {
    ROLE_SESSIONS,
    ROLE_RECOVERIES,
    ROLE_COUNT
};

/* Python's pipes. */
extern int channel_in;
extern int channel_out;

void process_init(void);
void process_become_supervisor(void);

/* Remove the scratch files and end the worker. */
_Noreturn void process_shut_down(void);

/* Wait for input from Python. Shuts down if the worker is told to end first. */
void process_await_input(void);

/* Run `body` in a child. If it dies first, return false, and status->death says how. With a
 * `kill_after_ns` the child is killed then, from outside. */
bool run_child(void (*body)(void), uint64_t kill_after_ns);

/* The same, but the child may call child_rest. It carries on at the next call with that role. */
bool run_resting_child(enum role role, void (*body)(void));

/* Run `body` in the worker itself, where a debugger sees it, and shut down. */
_Noreturn void run_in_place(void (*body)(void));

/* In a child: end, successfully or with a failure that it noticed itself. */
_Noreturn void child_done(void);
_Noreturn void child_failed(enum reason reason);

/* In a child of run_resting_child: report success, and wait to be run again. */
void child_rest(void);

/* This process notes what the target takes, so that it can be put back. */
extern bool will_reset;

/* The target did something that cannot be put back, so this process runs it no more. */
extern bool tainted;

/* Whether children's output goes to a file, emptied now, and not to /dev/null. */
void process_capture_output(bool capture);
size_t process_read_output(char *buffer, size_t size);

static inline void enter_phase(enum phase phase) {
    status->phase = phase;
    __atomic_store_n(&status->progress, status->progress + 1, __ATOMIC_RELAXED);
}

#endif
