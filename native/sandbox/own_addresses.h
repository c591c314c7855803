/* Guesses whether a value points into this process's stack, its libraries or libc's malloc heap. A
 * child that has stored such a value in the persistent heap is not used again, so a wrong yes only
 * costs a fork. */
#ifndef ADDRESSES_H
#define ADDRESSES_H

#include "base/setup.h"
#include <errno.h>
#include <stdio.h>

static inline bool is_near(uint64_t value, const void *address, int below_bits, int above_bits) {
    uint64_t below = (uint64_t)1 << below_bits;
    return value - (uintptr_t)address + below < below + ((uint64_t)1 << above_bits);
}

/* Above the engine is libc's first heap. Below libc are its others, the libraries, and the threads'
 * stacks and storage. Below the program's name is the first stack. */
static inline bool is_address_of_process(uint64_t value) {
    return is_near(value, setup(), 26, 32) || is_near(value, stdin, 38, 24) ||
           is_near(value, program_invocation_name, 26, 0);
}

#endif
