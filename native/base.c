#include "base.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

enum mode mode;
struct setup setup;
struct request request;
struct step *steps;
struct reply *reply;
void (*after_giving_up)(void);

/* Unmapped space on both sides keeps a target's overruns out of the engine's state. */
enum {
    GUARD_BYTES = 1 << 21
};

static void *map_guarded(size_t bytes, int sharing) {
    int flags = MAP_ANONYMOUS | MAP_NORESERVE;
    char *guarded = mmap(NULL, bytes + 2 * GUARD_BYTES, PROT_NONE, flags | MAP_PRIVATE, -1, 0);
    require(guarded != MAP_FAILED, "reserve memory");
    void *memory = mmap(guarded + GUARD_BYTES, bytes, PROT_READ | PROT_WRITE,
                        flags | sharing | MAP_FIXED, -1, 0);
    require(memory != MAP_FAILED, "reserve memory");
    return memory;
}

void *share(size_t bytes) {
    return map_guarded(bytes, MAP_SHARED);
}

void *reserve(size_t bytes) {
    return map_guarded(bytes, MAP_PRIVATE);
}

void give_up(enum trouble trouble, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    if (after_giving_up) {
        reply->trouble = trouble;
        vsnprintf(reply->text, sizeof reply->text, format, arguments);
        after_giving_up();
    }
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    abort();
}

void require(bool succeeded, const char *what) {
    if (!succeeded) {
        give_up(TROUBLE_INTERNAL, "could not %s: %s", what, strerror(errno));
    }
}

uint64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * (uint64_t)1000000000 + now.tv_nsec;
}
