/* The heap's pages lie evenly over a file of heap_size. */
#include "storage.h"

enum {
    STAT_BLOCK_BYTES = 512,
    MOST_BYTES_TOUCHED = 2 * HEAP_BYTES
};

static size_t stride;

int storage_open(const char *dir, size_t size) {
    stride = size / (HEAP_BYTES / PAGE) / PAGE * PAGE;
    heap_file = open_in(dir, "heap", O_CREAT);
    if (way("posix_fallocate") ? posix_fallocate(heap_file, 0, size) : ftruncate(heap_file, size)) {
        return -1;
    }
    heap = map_file(NULL, size, MAP_SHARED, heap_file, 0);
    return heap ? 0 : -1;
}

/* The header is the last page, so that every workload uses a large offset. */
char *storage_address(size_t offset) {
    return heap + (HEAP_BYTES / PAGE - 1 - offset / PAGE) * stride + offset % PAGE;
}

const char *storage_check(void) {
    struct stat status;
    fstat(heap_file, &status);
    return status.st_blocks * STAT_BLOCK_BYTES > MOST_BYTES_TOUCHED ? "the file is not sparse"
                                                                    : NULL;
}
