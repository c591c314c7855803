/* Sections that depend on one another. */
#include <semaphore.h>

#include "atlas_layout.h"
#include "atlas_support.h"
#include "queue.h"

enum {
    THREADS = 4,
    ROUNDS = 1500
};

static struct atlas_mutex locks[] = {ATLAS_MUTEX_INITIALIZER, ATLAS_MUTEX_INITIALIZER,
                                     ATLAS_MUTEX_INITIALIZER};
static sem_t done;

static void increment(unsigned word) {
    atlas_lock(&locks[word]);
    atlas_store(&words[word], words[word] + 1);
    atlas_unlock(&locks[word]);
}

static void *signal_and_stay(void) {
    sem_post(&done);
    pause();
    return NULL;
}

/* The thread stays, so that the next one gets another log. */
static void on_a_lasting_thread(void *(*body)(void *)) {
    pthread_t thread;
    EXPECT(sem_init(&done, 0, 0) == 0);
    EXPECT(pthread_create(&thread, NULL, body, NULL) == 0);
    EXPECT(sem_wait(&done) == 0);
}

static void *depend_directly(void *unused) {
    (void)unused;
    increment(0);
    increment(1);
    return signal_and_stay();
}

static void *depend_indirectly(void *unused) {
    (void)unused;
    increment(2);
    increment(1);
    return signal_and_stay();
}

static void make_a_chain(void) {
    atlas_begin();
    increment(0);
    on_a_lasting_thread(depend_directly);
    on_a_lasting_thread(depend_indirectly);
}

static void all_that_depend_on_an_open_section_are_rolled_back(void) {
    crash_after(make_a_chain);
    open_heap();
    EXPECT(words[0] == 0 && words[1] == 0 && words[2] == 1);
}

static void make_a_cycle(void) {
    make_a_chain();
    increment(1);
}

static void end_a_cycle(void) {
    make_a_cycle();
    atlas_end();
    atlas_wait_stable();
}

static void a_cycle_is_kept_or_rolled_back_whole(void) {
    crash_after(make_a_cycle);
    open_heap();
    EXPECT(words[0] == 0 && words[1] == 0 && words[2] == 1);
    atlas_close();
    crash_after(end_a_cycle);
    open_heap();
    EXPECT(words[0] == 2 && words[1] == 3 && words[2] == 2);
}

static void *increment_and_free(void *unused) {
    (void)unused;
    increment(0);
    for (unsigned count = 0; count < ROUNDS; count++) {
        atlas_free(atlas_alloc(16));
    }
    return NULL;
}

static void frees_wait_for_the_section_of_another_thread(void) {
    open_heap();
    atlas_begin();
    atlas_lock(&locks[0]);
    atlas_unlock(&locks[0]);
    on_another_thread(increment_and_free);
    EXPECT(atlas_usage().objects == 1 + ROUNDS);
    atlas_end();
    EXPECT(atlas_usage().objects == 1);
}

static void *increment_once(void *unused) {
    (void)unused;
    increment(0);
    return NULL;
}

static void logs_are_reused_and_locks_outlive_a_session(void) {
    open_heap();
    for (unsigned count = 0; count < 2 * ATLAS_LOGS; count++) {
        on_another_thread(increment_once);
    }
    atlas_close();
    open_heap();
    increment(0);
    atlas_wait_stable();
    EXPECT(words[0] == 2 * ATLAS_LOGS + 1 && atlas_check() == NULL);
}

static void *begin_a_section(void *unused) {
    (void)unused;
    atlas_begin();
    return NULL;
}

static void end_a_thread_in_a_section(void) {
    on_another_thread(begin_a_section);
}

static void use_too_many_threads(void) {
    for (unsigned count = 0; count <= ATLAS_LOGS; count++) {
        on_a_lasting_thread(depend_directly);
    }
}

static void misuse_of_threads_aborts(void) {
    EXPECT(run_and_die(end_a_thread_in_a_section) == SIGABRT);
    EXPECT(run_and_die(use_too_many_threads) == SIGABRT);
}

/* No queue is ever empty: each holds more than all the threads together take from it. */
static void *churn(void *argument) {
    unsigned own = (unsigned)(uintptr_t)argument % QUEUE_COUNT;
    for (unsigned round = 0; round < ROUNDS; round++) {
        unsigned other = round % QUEUE_COUNT;
        EXPECT(queue_push(own, "ab", 2));
        queue_move(own, other);
        EXPECT(queue_replace(other, "cd", 2, NULL));
        queue_pop(other, NULL);
    }
    atlas_wait_stable();
    return NULL;
}

static void threads_share_the_queues(void) {
    EXPECT(atlas_open(directory, HEAP_BYTES) == ATLAS_OK && queue_attach());
    for (unsigned count = 0; count < THREADS * QUEUE_COUNT; count++) {
        EXPECT(queue_push(count % QUEUE_COUNT, "ef", 2));
    }
    pthread_t threads[THREADS];
    for (uintptr_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_create(&threads[index], NULL, churn, (void *)index) == 0);
    }
    for (size_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_join(threads[index], NULL) == 0);
    }
    size_t reached;
    EXPECT(atlas_check() == NULL && queue_check(&reached) == NULL);
    EXPECT(reached == 1 + THREADS * QUEUE_COUNT && atlas_usage().objects == reached);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(all_that_depend_on_an_open_section_are_rolled_back),
        TEST_CASE(a_cycle_is_kept_or_rolled_back_whole),
        TEST_CASE(frees_wait_for_the_section_of_another_thread),
        TEST_CASE(logs_are_reused_and_locks_outlive_a_session),
        TEST_CASE(misuse_of_threads_aborts),
        TEST_CASE(threads_share_the_queues),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
