/* Two threads that meet in code with no scheduling point spoil the heap. */
#include "toy.h"

enum {
    MOST_VISITS = 12,
    LINGERING = 300000
};

static volatile int inside;
static __thread int visits;

__attribute__((no_sanitize("thread"), noinline)) static bool meets_another(void) {
    bool met = inside++;
    for (int round = 0; !met && round < LINGERING; round++) {
        met = inside > 1;
    }
    inside--;
    return met;
}

void toy_before_alloc(void) {
    if (!crashed && heap->now.root && visits++ < MOST_VISITS && meets_another()) {
#ifdef DIES
        __builtin_trap();
#endif
        heap->snapshot = 1;
    }
}

int toy_recover(void) {
    return heap->snapshot ? -5 : 0;
}
