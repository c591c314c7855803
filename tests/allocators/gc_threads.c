/* The gc allocator with threads that run freely. */
#include <pthread.h>
#include <stdatomic.h>

#include "gc_support.h"
#include "size_class.h"

enum {
    THREADS = 4,
    STEPS = 10000
};

static _Atomic(size_t *) mailboxes[256];
static pthread_barrier_t barrier;

/* Each object starts with its size, and the rest of it is that size's low byte. */
static void check_and_free(size_t *object) {
    if (object != NULL) {
        size_t size = object[0];
        EXPECT(MAK_usable_size(object) >= size);
        EXPECT(((unsigned char *)object)[size - 1] == (unsigned char)size);
        MAK_free(object);
    }
}

static void *swap_objects(void *first_seed) {
    uint64_t seed = (uintptr_t)first_seed;
    for (unsigned step = 0; step < STEPS; step++) {
        size_t size = random_size(&seed) + 1;
        size_t *object = memset(MAK_malloc(size), (int)size, size);
        object[0] = size;
        check_and_free(atomic_exchange(&mailboxes[next_random(&seed) % COUNT(mailboxes)], object));
        if (step % 500 == 0) {
            EXPECT(MAK_malloc(region_bytes / 100 * 98) == NULL);
            EXPECT(MAK_set_root(step / 500, MAK_get_root(0)) == MAK_OK);
        }
    }
    return NULL;
}

static void threads_free_each_others_objects(void) {
    pthread_t threads[THREADS];
    start_heap(16 * MIB);
    size_t capacity = largest_allocation();
    void *ballast = MAK_malloc(MIB);
    for (size_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_create(&threads[index], NULL, swap_objects, (void *)index) == 0);
    }
    for (size_t index = 0; index < THREADS; index++) {
        pthread_join(threads[index], NULL);
    }
    expect_valid();
    EXPECT(allocated_objects() == COUNT(mailboxes) + 1);
    for (size_t index = 0; index < COUNT(mailboxes); index++) {
        check_and_free(mailboxes[index]);
    }
    MAK_free(ballast);
    EXPECT(largest_allocation() == capacity);
}

static void *allocate_around_a_reopen(void *unused) {
    EXPECT(MAK_malloc(32) != NULL);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    EXPECT(MAK_malloc(32) != NULL);
    pthread_barrier_wait(&barrier);
    return unused;
}

static void a_thread_may_outlive_a_session(void) {
    pthread_t thread;
    start_heap(MIB);
    pthread_barrier_init(&barrier, NULL, 2);
    EXPECT(pthread_create(&thread, NULL, allocate_around_a_reopen, NULL) == 0);
    pthread_barrier_wait(&barrier);
    EXPECT(allocated_objects() == 1);
    reopen();
    EXPECT(allocated_objects() == 1);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    reopen();
    pthread_join(thread, NULL);
    EXPECT(allocated_objects() == 2);
}

enum {
    OBJECT_BYTES = 64,
    BLOCK_OBJECTS = BLOCK / OBJECT_BYTES
};

static char *two_blocks[2 * BLOCK_OBJECTS];

/* It ends with one block idle, and one with a single live object. */
static void *leave_two_blocks(void *unused) {
    for (size_t index = 0; index < COUNT(two_blocks); index++) {
        two_blocks[index] = MAK_malloc(OBJECT_BYTES);
    }
    for (size_t index = 1; index < COUNT(two_blocks); index++) {
        MAK_free(two_blocks[index]);
    }
    return unused;
}

static void run_thread(void *(*body)(void *)) {
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, body, NULL) == 0);
    pthread_join(thread, NULL);
}

static uint32_t arena_of(const void *object) {
    return mak_arena_of(mak_header_of_object(object));
}

static void another_arena_is_used_before_a_new_block(void) {
    start_heap(MIB);
    uint32_t own = arena_of(MAK_malloc(16));
    run_thread(leave_two_blocks);
    uint32_t other = arena_of(two_blocks[0]);
    EXPECT(other != own);
    uint64_t log_version = mak_heap.base->log_version;
    for (size_t index = 1; index < COUNT(two_blocks); index++) {
        EXPECT(MAK_malloc(OBJECT_BYTES) == two_blocks[index]);
    }
    EXPECT(mak_heap.base->log_version == log_version);
    EXPECT(arena_of(two_blocks[0]) == other && arena_of(two_blocks[BLOCK_OBJECTS]) == own);
    expect_valid();
    run_thread(leave_two_blocks);
    EXPECT(arena_of(two_blocks[0]) == other);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(threads_free_each_others_objects),
        TEST_CASE(a_thread_may_outlive_a_session),
        TEST_CASE(another_arena_is_used_before_a_new_block),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
