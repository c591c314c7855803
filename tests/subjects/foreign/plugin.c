/* A library that control.c loads as it runs. */
#include <stdint.h>

void write_in_plugin(uint64_t *cell, uint64_t count, uint64_t *flushed) {
    *cell = count; /* dlopen_early */ /* dlopen */ /* dlclose */
    __asm__ volatile("clflush (%0)" : : "r"(flushed) : "memory");
}

uint64_t read_in_plugin(uint64_t *cell) {
    return *cell;
}
