/* Runs target code in a child process, so that nothing it does can harm the worker, and says how
 * the child died if it did. */
#ifndef PROCESS_H
#define PROCESS_H

#include "sandbox/layout.h"

struct status {
    uint64_t progress; /* a child that stops raising this has hung */
    uint32_t phase;
    uint32_t step;
    uint32_t finished;
    uint32_t is_stuck; /* it has noticed that itself */
    struct finding death;
};

/* Of the present child, or of the last one. */
const struct status *child_status(void);
void child_restore_status(const struct status *saved);

/* In a child: say what it is doing, so that a death can be explained and a hang noticed. */
void enter_phase(enum phase phase);
void child_note_step(uint32_t step);
void child_note_progress(void);

struct python_pipes {
    int requests;
    int replies;
};

void process_init(void);

/* Become the parent of the children, and end them all if Python goes away. The pipes are moved out
 * of the target's way, and returned. */
struct python_pipes process_become_supervisor(struct python_pipes given);

/* How long a child may go without progress. */
void process_set_patience(uint32_t milliseconds);
uint32_t process_patience(void);

/* Whether a hang or a deadlock is given its exact place, which takes a tenth of a second. */
void process_seek_stuck_places(bool seeks);

/* Remove the scratch files and end the worker. */
_Noreturn void process_shut_down(void);

/* Wait for input from Python. Shuts down if the worker is told to end first. */
void process_await_input(void);

/* Run `body` in a child. If it dies first, return false, and child_status says how. With a
 * `kill_after_ns` the child is killed then, from outside. */
bool run_child(enum layout layout, void (*body)(void), uint64_t kill_after_ns);

/* The same, but the child may call child_rest. It carries on at the next call with that layout. */
bool run_resting_child(enum layout layout, void (*body)(void));

/* What a fork of a template does: it becomes the child that the worker has asked for. */
void process_be_child(void);

/* Run `body` in the worker itself, where a debugger sees it, and shut down. Only code with no
 * hooks can be stepped through by its source lines. */
_Noreturn void run_in_place(void (*body)(void), bool needs_hooks);

/* In a child: end, successfully or with a failure that it noticed itself. */
_Noreturn void child_done(void);
_Noreturn void child_failed(enum reason reason);
_Noreturn void child_failed_to_open(int result);

/* In a child: it will never get further. This returns when the worker begins to seek the place. */
void child_is_stuck(enum reason reason);

/* Run `body`, and return false if its only thread deadlocks. The process then lives on. */
bool child_run_past_deadlock(void (*body)(void));
_Noreturn void child_deadlocked(bool is_only_thread);

/* In a child of run_resting_child: report success, and wait to be run again. */
void child_rest(void);

/* Whether children's output goes to a file, emptied now, and not to /dev/null. */
void process_capture_output(bool capture);
size_t process_read_output(char *buffer, size_t size);

/* In a child: add nothing to that file. */
void process_silence_child(void);

#endif
