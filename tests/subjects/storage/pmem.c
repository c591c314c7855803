/* Mapping and persistence through libpmem. */
#include "storage.h"
#include <libpmem.h>

static int is_pmem;

int storage_open(const char *dir, size_t size) {
    (void)size;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/heap", dir);
    heap = pmem_map_file(path, HEAP_BYTES, PMEM_FILE_CREATE, 0600, NULL, &is_pmem);
    return heap ? 0 : -1;
}

void storage_close(void) {
    pmem_unmap(heap, HEAP_BYTES);
}

void storage_persist(size_t offset, size_t size) {
    if (is_pmem) {
        pmem_persist(heap + offset, size);
    } else {
        pmem_msync(heap + offset, size);
    }
}
