/* A library of the target's, whose functions have the names of libpmem's and libc's, but do less.
 */
#include <stddef.h>

void pmem_persist(const void *address, size_t size) {
    (void)size;
    __asm__ volatile("clwb (%0)" : : "r"(address) : "memory");
}

int fdatasync(int descriptor) {
    (void)descriptor;
    return 0;
}
