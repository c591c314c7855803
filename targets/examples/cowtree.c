/* A counter under one key of a cowtree store.
 *
 * Usage: PROGRAM FOLDER STEPS. It prints the value that it finds, and each new one once it is
 * durable.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cowtree.h>

int main(int argc, char **argv) {
    const struct cow_geometry geometry = {256, 4096,
                                          64}; /* pages, and bytes of a page and an entry */
    enum cow_status status = argc == 3 ? cow_open(argv[1], geometry) : COW_BAD_ARGUMENT;
    if (status == COW_SYSTEM_ERROR) {
        perror(argv[1]);
        return 1;
    }
    if (status != COW_OK) {
        fprintf(stderr, "the arguments or the files were refused with status %d\n", (int)status);
        return 1;
    }
    if (!cow_survives_power_loss()) {
        fputs("This file is not safe from a power loss.\n", stderr);
    }
    const struct cow_bytes key = {"counter", strlen("counter")};
    struct cow_transaction *transaction;
    for (long steps = atol(argv[2]); cow_begin_write(&transaction) == COW_OK; steps--) {
        long value = 0;
        struct cow_bytes old;
        if (cow_get(transaction, key, &old) == COW_OK) {
            memcpy(&value, old.data, sizeof value);
        }
        printf("%ld\n", value++);
        fflush(stdout);
        const struct cow_bytes next = {&value, sizeof value};
        if (steps <= 0 || cow_put(transaction, key, next) != COW_OK) {
            cow_abort(transaction);
            cow_close();
            return steps > 0;
        }
        cow_commit(transaction);
    }
    return 1;
}
