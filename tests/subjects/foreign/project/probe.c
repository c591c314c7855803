/* A configure check: it must link, run and give the right answer. */
#include <stdatomic.h>
#include <stdlib.h>

int main(void) {
    atomic_int *count = calloc(1, sizeof *count);
    atomic_fetch_add(count, 2);
    __asm__ volatile("clflush (%0); sfence" : : "r"(count) : "memory");
    return *count != 2;
}
