#include "../forms.h"

uint64_t read_in_library(uint64_t *cell);

void write_in_library(uint64_t *cell, uint64_t count) {
    *cell = count; /* library */
    __asm__ volatile("clflush (%0)" : : "r"(aim(cell)) : "memory");
}

const struct form forms[] = {{"library", write_in_library, read_in_library}, {NULL, NULL, NULL}};
