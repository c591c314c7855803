/* Two threads that meet in code with no scheduling point spoil the heap. */
#include "toy.h"

enum {
    LINGERING = 100000
};

static volatile int inside;

__attribute__((no_sanitize("thread"), noinline)) static bool meets_another(void) {
    bool met = inside++;
    for (int round = 0; !met && round < LINGERING; round++) {
        met = inside > 1;
    }
    inside--;
    return met;
}

void toy_before_alloc(void) {
    if (!crashed && heap->now.root && meets_another()) {
        heap->snapshot = 1;
    }
}

int toy_recover(void) {
    return heap->snapshot ? -5 : 0;
}
