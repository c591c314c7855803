/* A counter that changes in undolog's transactions, so that a crash leaks nothing.
 *
 * Usage: PROGRAM FILE STEPS. It prints the value that it finds, and each new one once it is
 * durable.
 */
#include <stdio.h>
#include <stdlib.h>

#include <undolog_tx.h>

enum {
    HEAP_BYTES = 1 << 20
};

static int replace(PP old, long value) {
    PP next = PMA_txBegin() == 0 ? PMA_txMalloc(sizeof value) : NULLPP;
    if (next == NULLPP || PMA_txWrite(next, &value, sizeof value) != 0 ||
        PMA_txSetRoot(next) != 0 || PMA_txFree(old) != 0) {
        PMA_txAbort();
        return -1;
    }
    return PMA_txCommit();
}

int main(int argc, char **argv) {
    if (argc != 3 || PMA_txStart(argv[1], HEAP_BYTES) != 0) {
        perror(argc == 3 ? argv[1] : "expected FILE STEPS");
        return 1;
    }
    if (!PMA_survivesPowerLoss()) {
        fputs("This file is not safe from a power loss.\n", stderr);
    }
    for (long steps = atol(argv[2]);; steps--) {
        PP old = PMA_getRoot();
        long value = old != NULLPP ? *(long *)PMA_getVA(old) : 0;
        printf("%ld\n", value);
        fflush(stdout);
        if (steps <= 0 || replace(old, value + 1) != 0) {
            PMA_exit();
            return steps > 0;
        }
    }
}
