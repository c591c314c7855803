/* crashtest's adapter for the pointerish allocator. A reference is an address. */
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

struct walk {
    void (*visit)(ct_ref ref, size_t size);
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

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    return (ct_ref)pma_malloc(size);
}

void ct_free(ct_ref ref) {
    pma_free((void *)ref);
}

ct_ref ct_get_root(void) {
    return (ct_ref)pma_get_root();
}

void ct_set_root(ct_ref ref) {
    pma_set_root((void *)ref);
}

static void visit_object(void *object, size_t size, void *context) {
    const struct walk *walk = context;
    walk->visit((ct_ref)object, size);
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    struct walk walk = {visit};
    pma_walk(visit_object, &walk);
}

const char *ct_check(void) {
    return pma_check();
}
