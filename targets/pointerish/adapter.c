/* crashtest's adapter for the pointerish allocator, together with adapter_shared.c. */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "crashtest.h"
#include "pma.h"

enum {
    QUIET = 0,
    FILE_MODE = 0600
};

/* What the allocator leaves to `truncate -s`. */
static int create_sparse_file(const char *path, size_t size) {
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, FILE_MODE);
    if (file < 0) {
        return -1;
    }
    size_t page_bytes = (size_t)sysconf(_SC_PAGESIZE);
    int result = ftruncate(file, (off_t)(size - size % page_bytes));
    close(file);
    return result;
}

int ct_open(const char *dir, size_t size) {
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/heap.pma", dir) >= (int)sizeof path) {
        return PMA_CANNOT_OPEN;
    }
    int error = pma_init(QUIET, path);
    if (error != PMA_CANNOT_OPEN && error != PMA_BAD_FILE_SIZE) {
        return error;
    }
    return create_sparse_file(path, size) == 0 ? pma_init(QUIET, path) : error;
}

void ct_close(void) {
    pma_close();
}
