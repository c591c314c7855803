/* Threads that share an undo-log heap. */
#include <stdatomic.h>

#include "undolog_cases.h"

enum {
    MAILBOXES = 512,
    STRESS_THREADS = 4,
    STRESS_ROUNDS = 3,
    STRESS_STEPS = 4000
};

static _Atomic PP mailboxes[MAILBOXES];
static pthread_barrier_t barrier;

/* A block starts with its size, and the size's low byte fills the rest. */
static PP make_block(uint32_t size) {
    PP block = PMA_malloc(size);
    if (block != NULLPP) {
        memset(PMA_getVA(block), (unsigned char)size, size);
        memcpy(PMA_getVA(block), &size, sizeof size);
    }
    return block;
}

static void verify_and_free(PP block) {
    if (block == NULLPP) {
        return;
    }
    const unsigned char *bytes = PMA_getVA(block);
    uint32_t size;
    memcpy(&size, bytes, sizeof size);
    EXPECT(bytes[sizeof size] == (unsigned char)size);
    EXPECT(memcmp(bytes + sizeof size, bytes + sizeof size + 1, size - sizeof size - 1) == 0);
    EXPECT(PMA_free(block) == 0);
}

static void *swap_blocks(void *argument) {
    unsigned seed = (unsigned)(uintptr_t)argument;
    for (int step = 0; step < STRESS_STEPS; step++) {
        int range = 4 << rand_r(&seed) % 15;
        PP block = make_block(8 + (uint32_t)(rand_r(&seed) % range));
        verify_and_free(atomic_exchange(&mailboxes[rand_r(&seed) % MAILBOXES], block));
    }
    return NULL;
}

/* The heap is small enough to run out now and then, so reclaiming races with the rest. */
static void stress(void) {
    for (uintptr_t round = 0; round < STRESS_ROUNDS; round++) {
        start(4 * MIB);
        pthread_t threads[STRESS_THREADS];
        for (uintptr_t index = 0; index < STRESS_THREADS; index++) {
            threads[index] = spawn(swap_blocks, (void *)(round * STRESS_THREADS + index));
        }
        for (size_t index = 0; index < STRESS_THREADS; index++) {
            pthread_join(threads[index], NULL);
        }
        size_t held = 0;
        for (size_t index = 0; index < MAILBOXES; index++) {
            held += mailboxes[index] != NULLPP;
        }
        EXPECT(held > MAILBOXES / 2 && allocated_count() == held);
        PMA_exit();
    }
    start(4 * MIB);
    for (size_t index = 0; index < MAILBOXES; index++) {
        verify_and_free(mailboxes[index]);
    }
    expect_all_free();
}

static void *free_foreign_block(void *argument) {
    PP block = *(PP *)argument;
    EXPECT(PMA_free(block) == 0);
    EXPECT(undolog_free_head(own_list(64)) == undolog_extent(block, 1) &&
           undolog_free_length(&descriptor_of(block)->free) == 0);
    return NULL;
}

static void exit_returns_pool_and_slot(void) {
    start(MIB);
    for (uint64_t round = 0; round < 3; round++) {
        PP block = PMA_malloc(64);
        PP other = PMA_malloc(SUPERBLOCK);
        pthread_join(spawn(free_foreign_block, &block), NULL);
        EXPECT(undolog_free_length(&descriptor_of(block)->free) == 1 &&
               undolog_heap->slots_used == 2);
        EXPECT(PMA_free(other) == 0);
        expect_all_free();
    }
}

static void *hold_slot(void *unused) {
    EXPECT(PMA_malloc(8) != NULLPP);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    return unused;
}

static void slots_run_out(void) {
    enum {
        SLOTS = UNDOLOG_HEAP_BYTES_MIN / UNDOLOG_HEAP_BYTES_PER_SLOT
    };
    start(UNDOLOG_HEAP_BYTES_MIN);
    pthread_barrier_init(&barrier, NULL, SLOTS + 1);
    pthread_t threads[SLOTS];
    for (size_t index = 0; index < SLOTS; index++) {
        threads[index] = spawn(hold_slot, NULL);
    }
    pthread_barrier_wait(&barrier);
    EXPECT(PMA_malloc(8) == NULLPP && errno == EAGAIN);
    EXPECT(PMA_free(undolog_heap->first_superblock + DESCRIPTOR) == -1 && errno == EAGAIN);
    pthread_barrier_wait(&barrier);
    for (size_t index = 0; index < SLOTS; index++) {
        pthread_join(threads[index], NULL);
    }
    EXPECT(PMA_malloc(8) != NULLPP && allocated_count() == SLOTS + 1);
}

static void *use_two_sessions(void *unused) {
    hold_slot(unused);
    EXPECT(own_list(8) == &undolog_pools(undolog_heap)[1].lists[0]);
    return unused;
}

static void thread_outlives_session(void) {
    start(MIB);
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_t thread = spawn(use_two_sessions, NULL);
    pthread_barrier_wait(&barrier);
    PMA_exit();
    start(MIB);
    EXPECT(own_list(8) == &undolog_pools(undolog_heap)[0].lists[0] &&
           undolog_free_length(own_list(8)) == 0);
    pthread_barrier_wait(&barrier);
    pthread_join(thread, NULL);
    EXPECT(allocated_count() == 1);
}

const struct test_case thread_cases[] = {
    {"stress", stress},
    {"exit_returns_pool_and_slot", exit_returns_pool_and_slot},
    {"slots_run_out", slots_run_out},
    {"thread_outlives_session", thread_outlives_session},
    {NULL, NULL},
};
