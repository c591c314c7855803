/* A counter in a log-structured heap, where every access goes through a call.
 *
 * Usage: PROGRAM FILE STEPS. It prints the value that it finds, and each new one once it is
 * durable.
 */
#include <stdio.h>
#include <stdlib.h>

#include <logstruct.h>

enum {
    HEAP_BYTES = 1 << 20
};

static int replace(struct ls_heap *heap, uint64_t old, long value) {
    uint64_t next = ls_begin(heap) == 0 ? ls_alloc(heap, sizeof value) : 0;
    if (next == 0 || ls_write(heap, next, &value, sizeof value) != 0 ||
        ls_set_root(heap, next) != 0 || (old != 0 && ls_free(heap, old) != 0)) {
        ls_abort(heap);
        return -1;
    }
    return ls_commit(heap);
}

int main(int argc, char **argv) {
    struct ls_heap *heap = argc == 3 ? ls_open(argv[1], HEAP_BYTES, NULL) : NULL;
    if (heap == NULL) {
        perror(argc == 3 ? argv[1] : "expected FILE STEPS");
        return 1;
    }
    if (!ls_survives_power_loss(heap)) {
        fputs("This file is not safe from a power loss.\n", stderr);
    }
    for (long steps = atol(argv[2]);; steps--) {
        uint64_t old = ls_get_root(heap);
        long value = 0;
        if (old != 0 && ls_read(heap, old, &value, sizeof value) != 0) {
            return 1;
        }
        printf("%ld\n", value);
        fflush(stdout);
        if (steps <= 0 || replace(heap, old, value + 1) != 0) {
            ls_close(heap);
            return steps > 0;
        }
    }
}
