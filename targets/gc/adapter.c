/* Connects the gc allocator to crashtest. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "crashtest.h"
#include "makalu.h"

/* Below where Linux loads programs, and within the range that the sanitizers leave to them. */
#define REGION_ADDRESS ((void *)0x550000000000)

enum {
    ROOT = 0,
    MARK_THREADS = 2,
    /* Low enough that the largest bursts of a workload are marked in parallel. */
    MARK_THRESHOLD_OBJECTS = 400
};

static size_t region_bytes;

static enum MAK_status recover(void *region, size_t size) {
    MAK_set_parallel_mark(MARK_THREADS, MARK_THRESHOLD_OBJECTS);
    enum MAK_status status = MAK_start_off(region, size);
    if (status == MAK_OK) {
        status = MAK_collect(NULL);
    }
    return status == MAK_OK ? MAK_restart(region, size) : status;
}

int ct_open(const char *dir, size_t size) {
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/heap", dir) >= (int)sizeof path) {
        return -1;
    }
    void *region = MAK_map_region(path, REGION_ADDRESS, size);
    if (region == NULL) {
        return -1;
    }
    region_bytes = size;
    enum MAK_status status = MAK_restart(region, size);
    if (status == MAK_NO_HEAP) {
        status = MAK_start(region, size);
    } else if (status == MAK_NEEDS_RECOVERY) {
        status = recover(region, size);
    }
    return (int)status;
}

/* After a recovery the free lists and the idle lists are empty, so they are checked here. */
void ct_close(void) {
    const char *problem = MAK_check();
    if (problem != NULL) {
        fprintf(stderr, "%s\n", problem);
        abort();
    }
    MAK_close();
    MAK_unmap_region(REGION_ADDRESS, region_bytes);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    return (uintptr_t)MAK_malloc(size);
}

void ct_free(ct_ref ref) {
    MAK_free((void *)(uintptr_t)ref);
}

ct_ref ct_get_root(void) {
    return (uintptr_t)MAK_get_root(ROOT);
}

void ct_set_root(ct_ref ref) {
    MAK_set_root(ROOT, (void *)(uintptr_t)ref);
}

static void visit_object(void *object, size_t size, void *context) {
    void (**visit)(ct_ref, size_t) = context;
    (*visit)((uintptr_t)object, size);
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    MAK_walk(visit_object, &visit);
}

const char *ct_check(void) {
    return MAK_check();
}
