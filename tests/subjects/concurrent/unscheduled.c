/* Two threads that meet in code with no scheduling point spoil the heap. */
#include "toy.h"
#include <stdlib.h>

enum {
    MOST_VISITS = 12,
    LINGERING = 1000 /* too few loads for the scheduler to take it for a thread that spins */
};

static __thread int visits;

/* The numbers' state is in libc, so no hook sees it change. */
static bool meets_another(void) {
    unsigned short own[3] = {0x330e, 1, 0};
    bool met = false;
    srand48(1);
    for (int round = 0; !met && round < LINGERING; round++) {
        met = lrand48() != nrand48(own);
    }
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
