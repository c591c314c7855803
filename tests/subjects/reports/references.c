/* An allocation leaves a wild reference for a moment, and a later process follows it. */
#include "slots.h"

static const uint64_t FAR = (uint64_t)1 << 36;

struct state {
    uint64_t reference;
    uint64_t innocent;
};

static uint64_t wild_value(void) {
    return way_is("garbage") ? 0xdeadbeefdeadbeef
           : way_is("index") ? FAR / sizeof(uint64_t) + 1
           : way_is("below") ? -(FAR << 8)
                             : FAR;
}

static uint64_t follow(struct state *state) {
    char *start = way_is("relative") ? (char *)&state->reference : (char *)heap;
    size_t scale = way_is("index") ? sizeof(uint64_t) : 1;
    return *(volatile uint64_t *)(start + state->reference * scale + 16);
}

int after_open(void) {
    struct state *state = spare;
    if (state->innocent && state->reference) {
        follow(state);
    }
    return 0;
}

void before_alloc(void) {
    struct state *state = spare;
    put_word(&state->innocent, 0x2000);
    state->reference = wild_value(); /* @wild */
    make_durable(state, sizeof *state);
    if (way_is("step")) {
        follow(state);
    }
    put_word(&state->reference, 0);
}

void before_close(void) {
    if (way_is("root")) {
        heap->root = 0x2000; /* @root */
    } else if (way_is("slot") && heap->root) {
        *(uint64_t *)((char *)heap + heap->root) = 0x2000; /* @slot */
    }
}
