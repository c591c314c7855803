/* A counter that changes in Atlas's failure-atomic sections.
 *
 * Usage: PROGRAM FOLDER STEPS. It prints the value that it finds, and each new one once it is
 * durable.
 */
#include <stdio.h>
#include <stdlib.h>

#include <atlas.h>

enum {
    HEAP_BYTES = 1 << 20
};

int main(int argc, char **argv) {
    enum atlas_status status = argc == 3 ? atlas_open(argv[1], HEAP_BYTES) : ATLAS_BAD_ARGUMENT;
    if (status == ATLAS_SYSTEM_ERROR) {
        perror(argv[1]);
        return 1;
    }
    if (status != ATLAS_OK) {
        fprintf(stderr, "the arguments or the files were refused with status %d\n", (int)status);
        return 1;
    }
    if (!atlas_survives_power_loss()) {
        fputs("This file is not safe from a power loss.\n", stderr);
    }
    for (long steps = atol(argv[2]);; steps--) {
        long *old = (long *)atlas_get_root();
        long value = old != NULL ? *old : 0;
        printf("%ld\n", value);
        fflush(stdout);
        long *next = steps > 0 ? (long *)atlas_alloc(sizeof *next) : NULL;
        if (next == NULL) {
            atlas_close();
            return steps > 0;
        }
        *next = value + 1;
        atlas_begin();
        atlas_flush_fresh(next, sizeof *next);
        atlas_set_root(next);
        atlas_free(old);
        atlas_end();
        atlas_wait_stable();
    }
}
