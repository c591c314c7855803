#include "pool.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char LAYOUT[] = "crashtest";

PMEMobjpool *pool;
PMEMoid root;

/* A pool whose creation was cut short cannot be opened, so it gets its name only when complete. */
static int create(const char *dir, const char *path, size_t size) {
    char unfinished[PATH_MAX];
    snprintf(unfinished, sizeof unfinished, "%s/pool.new", dir);
    unlink(unfinished);
    pool = pmemobj_create(unfinished, LAYOUT, size, 0600);
    return pool ? rename(unfinished, path) : -1;
}

int pool_open(const char *dir, size_t size, size_t root_bytes) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/pool", dir);
    if (access(path, F_OK) == 0) {
        pool = pmemobj_open(path, LAYOUT);
    } else if (create(dir, path, size) != 0) {
        pool = NULL;
    }
    root = pool ? pmemobj_root(pool, root_bytes) : OID_NULL;
    if (OID_IS_NULL(root)) {
        fprintf(stderr, "%s\n", pmemobj_errormsg());
        return -1;
    }
    return 0;
}

void ct_close(void) {
    pmemobj_close(pool);
}

void must(int error) {
    if (error) {
        fprintf(stderr, "%s\n", pmemobj_errormsg());
        abort();
    }
}
