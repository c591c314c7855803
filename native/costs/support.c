#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "costs.h"

enum {
    NS_PER_SECOND = 1000000000
};

static struct costs_settings settings;
static struct costs_outcome *outcome;

bool costs_begin(struct costs_settings given) {
    settings = given;
    outcome =
        mmap(NULL, sizeof *outcome, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    return outcome != MAP_FAILED;
}

const struct costs_settings *costs_settings(void) {
    return &settings;
}

struct costs_outcome *costs_outcome(void) {
    return outcome;
}

void costs_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _exit(EXIT_FAILURE);
}

void costs_report(double figure) {
    outcome->figures[outcome->figure_count++] = figure;
}

static uint64_t read_clock(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

uint64_t costs_now_ns(void) {
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t costs_processor_ns(void) {
    return read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

uint64_t costs_thread_ns(void) {
    return read_clock(CLOCK_THREAD_CPUTIME_ID);
}

void *costs_reserve(size_t bytes) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (memory == MAP_FAILED) {
        costs_fail("cannot map %zu bytes: %s", bytes, strerror(errno));
    }
    return memory;
}
