/* Connects gc-rel, the allocator with relative addresses, to crashtest. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "crashtest.h"
#include "makalu_rel.h"

enum {
    ROOT = 0,
    MARK_THREADS = 2,
    /* Low enough that the largest bursts of a workload are marked in parallel. */
    MARK_THRESHOLD_OBJECTS = 400
};

static void *region;
static size_t region_bytes;

/* An object's type is the number of references that it starts with. */
static int describe_type(uint32_t type, const unsigned **offsets, unsigned *count) {
    static const unsigned leading_words[] = {0, 8, 16, 24, 32, 40, 48, 56};
    *offsets = leading_words;
    *count = type;
    return type <= sizeof leading_words / sizeof leading_words[0] ? 0 : -1;
}

static enum MAK_status recover(void) {
    MAK_set_parallel_mark(MARK_THREADS, MARK_THRESHOLD_OBJECTS);
    enum MAK_status status = MAK_rel_start_off(region, region_bytes);
    if (status == MAK_OK) {
        status = MAK_rel_collect(describe_type, NULL);
    }
    return status == MAK_OK ? MAK_rel_restart(region, region_bytes) : status;
}

int ct_open(const char *dir, size_t size) {
    char path[PATH_MAX];
    if (snprintf(path, sizeof path, "%s/heap", dir) >= (int)sizeof path) {
        return -1;
    }
    region = MAK_map_region(path, NULL, size);
    if (region == NULL) {
        return -1;
    }
    region_bytes = size;
    enum MAK_status status = MAK_rel_restart(region, size);
    if (status == MAK_NO_HEAP) {
        status = MAK_rel_start(region, size);
    } else if (status == MAK_NEEDS_RECOVERY) {
        status = recover();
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
    MAK_unmap_region(region, region_bytes);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    return MAK_to_relative(MAK_rel_malloc(size, refs));
}

void ct_free(ct_ref ref) {
    MAK_rel_free(MAK_to_absolute(ref));
}

ct_ref ct_get_root(void) {
    return MAK_to_relative(MAK_rel_get_root(ROOT));
}

void ct_set_root(ct_ref ref) {
    MAK_rel_set_root(ROOT, MAK_to_absolute(ref));
}

void *ct_addr(ct_ref ref) {
    return MAK_to_absolute(ref);
}

static void visit_object(void *object, size_t size, void *context) {
    void (**visit)(ct_ref, size_t) = context;
    (*visit)(MAK_to_relative(object), size);
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    MAK_walk(visit_object, &visit);
}

const char *ct_check(void) {
    return MAK_check();
}
