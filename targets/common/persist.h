/* Cache write-back and fence instructions: the only processor-specific code of the allocators.
 *
 * The best write-back instruction that the processor has is chosen as the program starts. Define
 * PERSIST_WITH_CLFLUSH to use the oldest one instead.
 */
#ifndef PERSIST_H
#define PERSIST_H

#include <stddef.h>
#include <stdint.h>

#if defined(__aarch64__)
#include <sys/auxv.h>
#else
#include <cpuid.h>
#endif

enum {
    PERSIST_LINE_BYTES = 64
};

enum persist_instruction {
    PERSIST_UNCHOSEN, /* which acts as the oldest */
    PERSIST_OLDEST,   /* clflush, or dc cvac */
    PERSIST_NEWER,    /* clflushopt, which does not wait */
    PERSIST_NEWEST    /* clwb, which also keeps the line in the cache, or dc cvap */
};

/* Weak, so that all the source files of a library share it. */
__attribute__((weak, visibility("hidden"))) enum persist_instruction persist_choice;

static inline enum persist_instruction persist_best_instruction(void) {
#if defined(PERSIST_WITH_CLFLUSH)
    return PERSIST_OLDEST;
#elif defined(__aarch64__)
    return getauxval(AT_HWCAP) & HWCAP_DCPOP ? PERSIST_NEWEST : PERSIST_OLDEST;
#else
    const unsigned extended_features = 7;
    unsigned eax, ebx = 0, ecx, edx;
    __get_cpuid_count(extended_features, 0, &eax, &ebx, &ecx, &edx);
    return ebx & bit_CLWB ? PERSIST_NEWEST : ebx & bit_CLFLUSHOPT ? PERSIST_NEWER : PERSIST_OLDEST;
#endif
}

__attribute__((constructor)) static void persist_choose(void) {
    if (persist_choice == PERSIST_UNCHOSEN) {
        persist_choice = persist_best_instruction();
    }
}

/* Start writing back the line that holds `address`. */
static inline void persist_flush_line(const void *address) {
#if defined(__aarch64__)
    if (persist_choice == PERSIST_NEWEST) {
        /* dc cvap, spelt so that an assembler for ARMv8.0 takes it */
        __asm__ volatile("sys #3, c7, c12, #1, %0" : : "r"(address) : "memory");
    } else {
        __asm__ volatile("dc cvac, %0" : : "r"(address) : "memory");
    }
#else
    if (__builtin_expect(persist_choice == PERSIST_NEWEST, 1)) {
        __asm__ volatile("clwb (%0)" : : "r"(address) : "memory");
    } else if (persist_choice == PERSIST_NEWER) {
        __asm__ volatile("clflushopt (%0)" : : "r"(address) : "memory");
    } else {
        __asm__ volatile("clflush (%0)" : : "r"(address) : "memory");
    }
#endif
}

/* Wait until this thread's write-backs are durable. */
static inline void persist_fence(void) {
#if defined(__aarch64__)
    __asm__ volatile("dsb ish" : : : "memory");
#else
    __asm__ volatile("sfence" : : : "memory");
#endif
}

/* Keep the compiler from reordering stores. Stores to one line reach the medium in order. */
static inline void persist_order(void) {
    __asm__ volatile("" : : : "memory");
}

/* Start writing back every line of a range. */
static inline void persist_flush(const void *address, size_t size) {
    uintptr_t end = (uintptr_t)address + size;
    uintptr_t line = (uintptr_t)address & ~(uintptr_t)(PERSIST_LINE_BYTES - 1);
    for (; line < end; line += PERSIST_LINE_BYTES) {
        persist_flush_line((const void *)line);
    }
}

/* Make a range durable. */
static inline void persist(const void *address, size_t size) {
    persist_flush(address, size);
    persist_fence();
}

#endif
