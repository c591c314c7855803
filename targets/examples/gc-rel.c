/* A counter on the gc heap with relative addresses, which opens at any address.
 *
 * Usage: PROGRAM FILE STEPS. It prints the value that it finds, and each new one once it is
 * durable.
 */
#include <stdio.h>
#include <stdlib.h>

#include <makalu_rel.h>
#include <persist.h>

enum {
    HEAP_BYTES = 1 << 20,
    ROOT = 0,
    COUNTER_TYPE = 1
};

/* Tells the collector where an object's references are. A counter has none. */
static int describe(uint32_t type, const unsigned **offsets, unsigned *count) {
    *offsets = NULL;
    *count = 0;
    return type == COUNTER_TYPE ? 0 : -1;
}

static enum MAK_status start(void *region) {
    enum MAK_status status = MAK_rel_restart(region, HEAP_BYTES);
    if (status == MAK_NEEDS_RECOVERY) {
        status = MAK_rel_start_off(region, HEAP_BYTES);
        status = status == MAK_OK ? MAK_rel_collect(describe, NULL) : status;
        return status == MAK_OK ? MAK_rel_restart(region, HEAP_BYTES) : status;
    }
    return status == MAK_NO_HEAP ? MAK_rel_start(region, HEAP_BYTES) : status;
}

int main(int argc, char **argv) {
    void *region = argc == 3 ? MAK_map_region(argv[1], NULL, HEAP_BYTES) : NULL;
    if (region == NULL) {
        perror(argc == 3 ? argv[1] : "expected FILE STEPS");
        return 1;
    }
    enum MAK_status status = start(region);
    if (status != MAK_OK) {
        fprintf(stderr, "the heap was refused with status %d\n", (int)status);
        return 1;
    }
    if (!MAK_survives_power_loss(region)) {
        fputs("This file is not safe from a power loss.\n", stderr);
    }
    for (long steps = atol(argv[2]);; steps--) {
        long *old = (long *)MAK_rel_get_root(ROOT);
        long value = old != NULL ? *old : 0;
        printf("%ld\n", value);
        fflush(stdout);
        long *next = steps > 0 ? (long *)MAK_rel_malloc(sizeof *next, COUNTER_TYPE) : NULL;
        if (next == NULL) {
            MAK_close();
            return steps > 0;
        }
        *next = value + 1;
        persist(next, sizeof *next); /* the object, before the root that reaches it */
        MAK_rel_set_root(ROOT, next);
        MAK_rel_free(old);
    }
}
