/* An address chooses where allocations are counted, and one flush is missing. */
#include "slots.h"

#include <pthread.h>

enum {
    STRIPES = 4096
};

static __thread char of_thread;

void before_alloc(void) {
    uintptr_t address = way_is("thread")         ? pthread_self()
                        : way_is("thread-local") ? (uintptr_t)&of_thread
                        : way_is("stack")        ? (uintptr_t)__builtin_frame_address(0)
                                                 : (uintptr_t)before_alloc;
    uint64_t *stripe = (uint64_t *)spare + (address * 0x9e3779b97f4a7c15 >> 40) % STRIPES;
    put_word(stripe, *stripe + 1);
}

void take_slot(int slot) {
    heap->used[slot] = 1;
}
