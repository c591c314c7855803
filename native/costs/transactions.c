/* Recovery with open transactions, after Xiang, Hua and Xu's "PMA". The amount is how many.
 * It reports the nanoseconds of ct_open, or nothing if the target cannot leave one open. */
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include "heap.h"

enum {
    STACK_BYTES = 256 * 1024
};

static sem_t left_open;
static uint64_t walked_objects;

static void *leave_open(void *unused) {
    ct_bench_free_uncommitted(heap_bare_alloc(COSTS_OBJECT_BYTES));
    sem_post(&left_open);
    for (;;) {
        pause();
    }
    return unused;
}

void costs_transactions_leave_open(void) {
    if (!ct_bench_free_uncommitted) {
        return;
    }
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_BYTES);
    sem_init(&left_open, 0, 0);
    heap_open();
    for (uint64_t count = 0; count < costs_settings()->amount; count++) {
        pthread_t thread;
        int error = pthread_create(&thread, &attributes, leave_open, NULL);
        if (error != 0) {
            costs_fail("cannot start a thread: %s", strerror(error));
        }
        while (sem_wait(&left_open) != 0) {
        }
    }
}

static void count_object(ct_ref ref, size_t size) {
    (void)ref;
    (void)size;
    walked_objects++;
}

static void expect_all_rolled_back(void) {
    const char *problem = ct_check ? ct_check() : NULL;
    if (problem != NULL) {
        costs_fail("after recovery, ct_check says: %s", problem);
    }
    if (ct_walk) {
        ct_walk(count_object);
        if (walked_objects != costs_settings()->amount) {
            costs_fail("recovery rolled back %zu of %zu frees", (size_t)walked_objects,
                       (size_t)costs_settings()->amount);
        }
    }
}

void costs_transactions_recover(void) {
    if (!ct_bench_free_uncommitted) {
        return;
    }
    uint64_t start_ns = costs_now_ns();
    heap_open();
    costs_report((double)(costs_now_ns() - start_ns));
    expect_all_rolled_back();
}
