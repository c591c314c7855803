/* The allocator persists through own_library.c. */
#include "slots.h"

#include <unistd.h>

void pmem_persist(const void *address, size_t size);

void make_durable(const void *address, size_t size) {
    if (way_is("fdatasync")) {
        fdatasync(heap_file);
    } else {
        pmem_persist(address, size);
    }
}
