#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "heap.h"

enum {
    NS_PER_SECOND = 1000000000,
    PAYLOAD_BYTE = 0xa5 /* no word of these looks like a reference */
};

struct costs_settings costs_settings;
struct costs_outcome *costs_outcome;

void costs_fail(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _exit(EXIT_FAILURE);
}

void costs_report(double figure) {
    costs_outcome->figures[costs_outcome->figure_count++] = figure;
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

void *costs_reserve(size_t bytes) {
    int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, flags, -1, 0);
    if (memory == MAP_FAILED) {
        costs_fail("cannot map %zu bytes: %s", bytes, strerror(errno));
    }
    return memory;
}

ct_ref costs_new_object(size_t size, unsigned refs, ct_ref first) {
    static unsigned char contents[] = {[0 ... COSTS_LARGEST_BYTES - 1] = PAYLOAD_BYTE};
    ct_ref ref = ct_alloc(size, refs);
    if (ref == 0) {
        return 0;
    }
    if (refs > 0) {
        memset(contents, 0, refs * sizeof ref);
        memcpy(contents, &first, sizeof first);
    }
    heap_write(ref, 0, contents, size);
    memset(contents, PAYLOAD_BYTE, refs * sizeof ref);
    return ref;
}
