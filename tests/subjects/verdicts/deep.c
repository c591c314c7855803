/* Mistakes on paths that blind workloads seldom reach. Each leaves a pair of words unequal. */
#include "slots.h"

#include <stdlib.h>

struct state {
    uint64_t openings;
    uint64_t allocations;
    _Alignas(LINE_BYTES) uint64_t first;
    _Alignas(LINE_BYTES) uint64_t second;
};

static void slip(void) {
    struct state *state = spare;
    put_word(&state->first, state->first + 1);
    put_word(&state->second, state->first);
}

void before_alloc(void) {
    struct state *state = spare;
    put_word(&state->allocations, state->allocations + 1);
    if (way_is("old-heap") && state->allocations == 700) {
        slip();
    }
}

void note_size(size_t size) {
    volatile size_t wanted = 173;
    if (way_is("one-size") && size == wanted) {
        slip();
    }
}

int after_open(void) {
    struct state *state = spare;
    if (state->first != state->second) {
        return -1;
    }
    put_word(&state->openings, state->openings + 1);
    if (way_is("reopenings") && state->openings == 100) {
        slip();
    }
    return 0;
}
