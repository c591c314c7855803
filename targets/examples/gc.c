/* A counter on the gc heap. Recovery frees an object that a crash left unreachable.
 *
 * Usage: PROGRAM FILE STEPS. It prints the value that it finds, and each new one once it is
 * durable.
 */
#include <stdio.h>
#include <stdlib.h>

#include <makalu.h>
#include <persist.h>

/* The heap holds ordinary pointers, so it must always have the same address. */
#define HEAP_ADDRESS ((void *)0x550000000000)

enum {
    HEAP_BYTES = 1 << 20,
    ROOT = 0
};

static enum MAK_status start(void *region) {
    enum MAK_status status = MAK_restart(region, HEAP_BYTES);
    if (status == MAK_NEEDS_RECOVERY) {
        status = MAK_start_off(region, HEAP_BYTES);
        status = status == MAK_OK ? MAK_collect(NULL) : status;
        return status == MAK_OK ? MAK_restart(region, HEAP_BYTES) : status;
    }
    return status == MAK_NO_HEAP ? MAK_start(region, HEAP_BYTES) : status;
}

int main(int argc, char **argv) {
    void *region = argc == 3 ? MAK_map_region(argv[1], HEAP_ADDRESS, HEAP_BYTES) : NULL;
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
        long *old = (long *)MAK_get_root(ROOT);
        long value = old != NULL ? *old : 0;
        printf("%ld\n", value);
        fflush(stdout);
        long *next = steps > 0 ? (long *)MAK_malloc(sizeof *next) : NULL;
        if (next == NULL) {
            MAK_close();
            return steps > 0;
        }
        *next = value + 1;
        persist(next, sizeof *next); /* the object, before the root that reaches it */
        MAK_set_root(ROOT, next);
        MAK_free(old);
    }
}
