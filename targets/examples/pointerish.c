/* A counter in a plain persistent malloc, which checkpoints make safe on any disk.
 *
 * Usage: PROGRAM FOLDER STEPS. It prints the value that it finds, and each new one once it is
 * durable.
 */
#include <stdio.h>
#include <stdlib.h>

#include <pma_checkpoint.h>

enum {
    HEAP_BYTES = 1 << 20
};

int main(int argc, char **argv) {
    if (argc != 3 || pma_checkpoint_open(argv[1], HEAP_BYTES) != 0) {
        perror(argc == 3 ? argv[1] : "expected FOLDER STEPS");
        return 1;
    }
    for (long steps = atol(argv[2]);; steps--) {
        long *old = (long *)pma_get_root();
        long value = old != NULL ? *old : 0;
        printf("%ld\n", value);
        fflush(stdout);
        long *next = steps > 0 ? (long *)pma_malloc(sizeof *next) : NULL;
        if (next == NULL) {
            return pma_checkpoint_close() != 0 || steps > 0;
        }
        *next = value + 1;
        pma_set_root(next);
        pma_free(old);
        if (pma_checkpoint() != 0) {
            perror("checkpoint");
            return 1;
        }
    }
}
