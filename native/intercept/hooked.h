/* What the engine is told of an instruction that has a hook. */
#ifndef HOOKED_H
#define HOOKED_H

#include "base/base.h"

enum {
    RED_ZONE_WORDS = 16
};

/* What the copy and arch.S have pushed, last first. */
struct hooked {
    uint64_t r11, r10, r9, r8, rsi, rdx, rcx, rax;
    uint64_t flags;
    uint64_t rbp;
    uint64_t way_back;
    const void *instruction; /* one past its first byte, since call paths hold return addresses */
    struct hook hook;
    char *address;
    uint64_t rdi;
    uint64_t red_zone[RED_ZONE_WORDS];
    uintptr_t stack[];
};

/* Only as much of these is filled in as the library uses. */
struct vectors {
    char registers[32][64];
    uint64_t masks[8];
};

#endif
