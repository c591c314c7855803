/* A crash can leave two counters that disagree, and recovery then dies in a helper. */
#include "slots.h"

#include <err.h>
#include <stdlib.h>
#include <unistd.h>

struct counters {
    uint64_t started;
    _Alignas(LINE_BYTES) uint64_t finished;
    uint64_t checking;
};

static void (*volatile nowhere)(void) = (void (*)(void))0x10;

static __attribute__((noinline)) void die(struct counters *counters) {
    if (way_is("abort")) {
        abort(); /* @abort */
    } else if (way_is("exit")) {
        exit(3); /* @exit */
    } else if (way_is("_exit")) {
        _exit(3); /* @_exit */
    } else if (way_is("errx")) {
        errx(3, "the counters disagree"); /* @errx */
    } else if (way_is("wild-call")) {
        nowhere(); /* @wild-call */
    }
    while (!*(volatile uint64_t *)&counters->started) { /* @hang */
    }
}

static __attribute__((noinline)) void descend(struct counters *counters, int levels) {
    if (levels) {
        descend(counters, levels - 1); /* @recursion */
    } else {
        die(counters); /* @bottom */
    }
    __asm__ volatile("");
}

int after_open(void) {
    static volatile int levels = 10;
    struct counters *counters = spare;
    if (counters->finished > counters->started) { /* @compare */
        counters->checking = 7;                   /* @checking */
        descend(counters, levels);                /* @caller */
    }
    return 0;
}

void before_alloc(void) {
    struct counters *counters = spare;
    counters->started++;                    /* @started */
    counters->finished = counters->started; /* @finished */
    make_durable(counters, sizeof *counters);
}
