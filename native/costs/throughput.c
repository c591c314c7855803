/* Threadtest, Larson and Prod-con, after section 13 of Bhandari, Chakrabarti and Boehm's "Makalu".
 * Each reports the elapsed nanoseconds for one allocation and its free, over all threads. */
#include <pthread.h>
#include <sched.h>
#include <stdalign.h>
#include <stdatomic.h>

#include "heap.h"

enum {
    LARSON_OBJECTS = 1000,
    BATCH_OBJECTS = 256,
    QUEUE_BATCHES = 16
};

struct lane {
    alignas(PERSIST_LINE_BYTES) pthread_t thread;
    unsigned number;
    uint64_t rounds;
    uint64_t random;
    size_t object_count;
    ct_ref *objects;
};

static struct lane lanes[COSTS_MAX_THREADS];

static struct {
    alignas(PERSIST_LINE_BYTES) atomic_uint_fast64_t produced;
    alignas(PERSIST_LINE_BYTES) atomic_uint_fast64_t consumed;
    alignas(PERSIST_LINE_BYTES) ct_ref batches[QUEUE_BATCHES][BATCH_OBJECTS];
} queue;

static void prepare(size_t objects_per_thread) {
    for (unsigned number = 0; number < costs_settings()->threads; number++) {
        lanes[number].number = number;
        lanes[number].random = COSTS_SEED + number;
        lanes[number].object_count = objects_per_thread;
        lanes[number].objects = costs_reserve(objects_per_thread * sizeof(ct_ref));
    }
    heap_open();
}

/* Run `body` on a new thread for each lane. Returns the elapsed time. */
static uint64_t run_pass(void *(*body)(void *), uint64_t rounds) {
    uint64_t start_ns = costs_now_ns();
    for (unsigned number = 0; number < costs_settings()->threads; number++) {
        lanes[number].rounds = rounds;
        int error = pthread_create(&lanes[number].thread, NULL, body, &lanes[number]);
        if (error != 0) {
            costs_fail("cannot start a thread: %s", strerror(error));
        }
    }
    for (unsigned number = 0; number < costs_settings()->threads; number++) {
        pthread_join(lanes[number].thread, NULL);
    }
    return costs_now_ns() - start_ns;
}

/* After a pass that warms up, double the rounds until a pass is long enough to count. That goes by
 * processor time, so that a short pass does not count for having been preempted. */
static void measure(void *(*body)(void *), uint64_t pairs_per_round) {
    run_pass(body, 1);
    for (uint64_t rounds = 1;; rounds *= 2) {
        uint64_t start_ns = costs_processor_ns();
        uint64_t elapsed_ns = run_pass(body, rounds);
        if (costs_processor_ns() - start_ns >= costs_settings()->duration_ns) {
            costs_report((double)elapsed_ns / (double)(rounds * pairs_per_round));
            return;
        }
    }
}

static void allocate_all(ct_ref *objects, size_t count) {
    for (size_t index = 0; index < count; index++) {
        objects[index] = heap_bare_alloc(COSTS_OBJECT_BYTES);
    }
}

static void free_all(const ct_ref *objects, size_t count) {
    for (size_t index = 0; index < count; index++) {
        heap_bare_free(objects[index]);
    }
}

static void *threadtest_thread(void *argument) {
    struct lane *lane = argument;
    for (uint64_t round = 0; round < lane->rounds; round++) {
        allocate_all(lane->objects, lane->object_count);
        free_all(lane->objects, lane->object_count);
    }
    return NULL;
}

/* The amount is the objects of a round, which the threads share out. */
void costs_threadtest(void) {
    size_t share = costs_settings()->amount / costs_settings()->threads;
    prepare(share);
    measure(threadtest_thread, share * costs_settings()->threads);
}

/* It inherits its objects from a thread that has ended. */
static void *larson_thread(void *argument) {
    struct lane *lane = argument;
    ct_ref *objects = lane->objects;
    uint64_t random = lane->random;
    for (uint64_t left = lane->rounds * LARSON_OBJECTS; left > 0; left--) {
        uint32_t victim = costs_random(&random, LARSON_OBJECTS);
        heap_bare_free(objects[victim]);
        objects[victim] = heap_bare_alloc(COSTS_OBJECT_BYTES);
    }
    lane->random = random;
    return NULL;
}

static void *larson_first_thread(void *argument) {
    struct lane *lane = argument;
    allocate_all(lane->objects, lane->object_count);
    return NULL;
}

void costs_larson(void) {
    prepare(LARSON_OBJECTS);
    run_pass(larson_first_thread, 1);
    measure(larson_thread, LARSON_OBJECTS * costs_settings()->threads);
}

static void produce(void) {
    uint64_t batch = atomic_load_explicit(&queue.produced, memory_order_relaxed);
    while (batch - atomic_load_explicit(&queue.consumed, memory_order_acquire) == QUEUE_BATCHES) {
        sched_yield();
    }
    allocate_all(queue.batches[batch % QUEUE_BATCHES], BATCH_OBJECTS);
    atomic_store_explicit(&queue.produced, batch + 1, memory_order_release);
}

static void consume(void) {
    uint64_t batch = atomic_load_explicit(&queue.consumed, memory_order_relaxed);
    while (batch == atomic_load_explicit(&queue.produced, memory_order_acquire)) {
        sched_yield();
    }
    free_all(queue.batches[batch % QUEUE_BATCHES], BATCH_OBJECTS);
    atomic_store_explicit(&queue.consumed, batch + 1, memory_order_release);
}

/* The first thread produces and the last consumes, so a lone thread does both in turn. */
static void *prodcon_thread(void *argument) {
    struct lane *lane = argument;
    for (uint64_t round = 0; round < lane->rounds; round++) {
        if (lane->number == 0) {
            produce();
        }
        if (lane->number == costs_settings()->threads - 1) {
            consume();
        }
    }
    return NULL;
}

void costs_prodcon(void) {
    prepare(1);
    measure(prodcon_thread, BATCH_OBJECTS);
}
