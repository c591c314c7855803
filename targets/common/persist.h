/* Cache write-back and fence instructions: the only processor-specific code of the allocators.
 *
 * x86-64 uses clwb. Define PERSIST_WITH_CLFLUSH for a processor that lacks it.
 */
#ifndef PERSIST_H
#define PERSIST_H

#include <stddef.h>
#include <stdint.h>

enum {
    PERSIST_LINE_BYTES = 64
};

/* Start writing back the line that holds `address`. */
static inline void persist_flush_line(const void *address) {
#if defined(__aarch64__)
    __asm__ volatile("dc cvac, %0" : : "r"(address) : "memory");
#elif defined(PERSIST_WITH_CLFLUSH)
    __asm__ volatile("clflush (%0)" : : "r"(address) : "memory");
#else
    __asm__ volatile("clwb (%0)" : : "r"(address) : "memory");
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
