/* Two threads that meet in code with no scheduling point spoil the heap. */
#include "toy.h"

enum {
    MOST_VISITS = 12,
    LINGERING = 300000
};

static int inside;
static __thread int visits;

/* Accesses through the stack pointer have no hook, so for a while that points at the variable. */
static bool meets_another(void) {
    int met = 0, rounds = LINGERING;
    void *place = &inside;
    __asm__ volatile("xchg %2, %%rsp; incl (%%rsp);"
                     "1: cmpl $1, (%%rsp); setg %b0; jg 2f; dec %1; jnz 1b;"
                     "2: decl (%%rsp); xchg %2, %%rsp"
                     : "+q"(met), "+r"(rounds), "+r"(place)
                     :
                     : "memory", "cc");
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
