/* One run of a command: what was asked for, and how a run is ended from anywhere. */
#ifndef TRACER_RUN_H
#define TRACER_RUN_H

#include <setjmp.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT(array) (sizeof(array) / sizeof(array)[0])

enum watch {
    WATCH_NOTHING, /* needs no ptrace */
    WATCH_READS,
    WATCH_CHANGES,
    WATCH_ON_TERMINAL /* the changes, while standard output looks like a terminal */
};

struct run {
    enum watch watch;
    uint64_t patience_ns;
    uint64_t kill_after_ns; /* or 0 */
    const char *directory;
    const char *output_path;
    const char *errors_path;
    const char *log_path;
    const char *acknowledged_path; /* a checker's copy of the program's output */
    char **settings;               /* added to the environment */
    char **arguments;
};

/* Where run_end goes on. */
sigjmp_buf *run_ending_place(void);

/* The answer is a word and some text, as crashtest/programs/tracer.py reads them. */
__attribute__((noreturn, format(printf, 1, 2))) void run_end(const char *format, ...);
const char *run_answer(void);

/* Ends the run if there is no memory. */
void *run_resize(void *memory, size_t bytes);

static inline uint64_t least(uint64_t one, uint64_t other) {
    return one < other ? one : other;
}

#endif
