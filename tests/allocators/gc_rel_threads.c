/* gc-rel with threads that run freely: the header caches, and the precise mark. */
#include <pthread.h>
#include <stdatomic.h>

#include "gc_rel_support.h"

enum {
    THREADS = 4,
    STEPS = 5000
};

static _Atomic(uint32_t *) mailboxes[64];

/* Each object's type is its size, which it also starts with. */
static void check_and_free(uint32_t *object) {
    if (object != NULL) {
        EXPECT(MAK_rel_type_of(object) == *object && MAK_rel_usable_size(object) - *object < 16);
        MAK_rel_free(object);
    }
}

/* Odd threads swap only large objects. They get no free lists, and so share the global cache. */
static void *swap_objects(void *number) {
    uint64_t seed = (uintptr_t)number;
    size_t odd = seed % 2;
    for (unsigned step = 0; step < STEPS; step++) {
        uint32_t size = (uint32_t)(random_size(&seed) + odd * BLOCK);
        uint32_t *object = MAK_rel_malloc(size, size);
        *object = size;
        size_t mailbox = next_random(&seed) % (COUNT(mailboxes) / 2) * 2 + odd;
        check_and_free(atomic_exchange(&mailboxes[mailbox], object));
    }
    return NULL;
}

static void header_caches_stay_coherent(void) {
    pthread_t threads[THREADS];
    start_relative_heap(16 * MIB);
    for (size_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_create(&threads[index], NULL, swap_objects, (void *)index) == 0);
    }
    for (size_t index = 0; index < THREADS; index++) {
        pthread_join(threads[index], NULL);
    }
    expect_valid();
    for (size_t index = 0; index < COUNT(mailboxes); index++) {
        check_and_free(mailboxes[index]);
    }
    EXPECT(allocated_objects() == 0);
}

/* A table too long for one piece, of nodes that each have a leaf, a shared node and dead weight. */
static void parallel_and_serial_marks_agree(void) {
    start_relative_heap(4 * MIB);
    uint64_t seed = 1;
    uint64_t *table = MAK_rel_calloc(TABLE_SLOTS, sizeof *table, TABLE);
    for (size_t slot = 0; slot < TABLE_SLOTS; slot++) {
        void *shared = MAK_to_absolute(table[next_random(&seed) % (slot + 1)]);
        uint64_t dead = MAK_to_relative(MAK_rel_malloc(40, UNKNOWN));
        table[slot] = MAK_to_relative(new_node(MAK_rel_malloc(40, LEAF), dead, shared));
    }
    MAK_rel_set_root(0, table);
    for (unsigned threads = THREADS; threads > 0; threads--) {
        MAK_set_parallel_mark(threads, 0);
        struct MAK_collection report = crash_and_recover_elsewhere();
        EXPECT(report.helper_threads == threads - 1 && report.live_objects == 1 + 2 * TABLE_SLOTS);
    }
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(header_caches_stay_coherent),
        TEST_CASE(parallel_and_serial_marks_agree),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
