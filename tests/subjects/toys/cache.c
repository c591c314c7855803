/* Slots are taken a few at a time into a volatile cache, which recovery must give back. */
#include "toy.h"

enum {
    CACHE_SLOTS = 4
};

static size_t cache[CACHE_SLOTS];
static size_t cached;

ct_ref ct_alloc(size_t size, unsigned refs) {
    size_t wanted = cached ? 0 : CACHE_SLOTS;
    for (size_t slot = 0; cached < wanted && slot < SLOTS; slot++) {
        if (!size_of(slot)) {
            set_state(slot, CACHED, 0);
            cache[cached++] = slot;
        }
    }
    if (!cached) {
        return 0;
    }
    set_state(cache[--cached], size, refs);
    return ref_of(cache[cached]);
}

void toy_close(void) {
    while (cached) {
        set_state(cache[--cached], 0, 0);
    }
}

int toy_recover(void) {
    for (size_t slot = 0; BUG != CACHE_STRANDED && slot < SLOTS; slot++) {
        if (size_of(slot) == CACHED) {
            set_state(slot, 0, 0);
        }
    }
    return 0;
}
