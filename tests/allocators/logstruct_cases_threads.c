/* Concurrent transactions, and recovery on several threads. */
#include "logstruct_support.h"

enum {
    THREADS = 4,
    ROUNDS = 1500,
    LARGE_OBJECTS = 3400
};

static uint64_t table;

/* Replaces the object in its own word of the table, and reads the words of the others. */
static void *churn(void *argument) {
    uint64_t random = (uintptr_t)argument;
    uint64_t word = table + (uintptr_t)argument * LS_WORD_BYTES;
    for (int round = 0; round < ROUNDS; round++) {
        uint64_t words[THREADS];
        EXPECT(ls_begin(heap) == 0 && ls_read(heap, table, words, sizeof words) == 0);
        uint64_t old = words[(uintptr_t)argument];
        EXPECT(old == 0 || (get(old) == word && ls_free(heap, old) == 0));
        uint64_t object = ls_alloc(heap, 16 + next_random(&random) % 5000);
        EXPECT(ls_write(heap, object, &word, sizeof word) == 0);
        EXPECT(ls_write(heap, word, &object, sizeof object) == 0);
        EXPECT(ls_commit(heap) == 0);
        put(object + LS_WORD_BYTES, ls_statistics(heap).live_bytes);
        EXPECT(get(word) == object);
    }
    return NULL;
}

static void threads_share_a_small_heap(void) {
    pthread_t threads[THREADS];
    open_with(LS_HEAP_BYTES_MIN, (struct ls_options){.clean_period = 97});
    table = make(THREADS * LS_WORD_BYTES);
    for (uintptr_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_create(&threads[index], NULL, churn, (void *)index) == 0);
    }
    for (size_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_join(threads[index], NULL) == 0);
    }
    EXPECT(ls_statistics(heap).chunks_copied > 0 && ls_statistics(heap).chunks_dropped > 0);
    reopen();
    uint64_t live_bytes = ls_size(heap, table);
    for (uint64_t word = table; word < table + THREADS * LS_WORD_BYTES; word += LS_WORD_BYTES) {
        EXPECT(get(get(word)) == word);
        live_bytes += ls_size(heap, get(word));
    }
    EXPECT(ls_statistics(heap).live_bytes == live_bytes);
}

static void *exit_in_a_transaction(void *unused) {
    make(8);
    EXPECT(ls_begin(heap) == 0 && ls_alloc(heap, 100) != 0);
    return unused;
}

static void an_exiting_thread_aborts_and_hands_on_its_logs(void) {
    open_heap(MIB);
    for (int round = 0; round < 10; round++) {
        pthread_t thread;
        EXPECT(pthread_create(&thread, NULL, exit_in_a_transaction, NULL) == 0);
        EXPECT(pthread_join(thread, NULL) == 0);
    }
    EXPECT(ls_statistics(heap).live_bytes == 80);
    EXPECT(ls_statistics(heap).used_bytes == LS_CHUNK_BYTES);
}

static void only_a_large_log_is_recovered_in_parallel(void) {
    static uint64_t objects[LARGE_OBJECTS];
    open_with(32 * MIB, (struct ls_options){.clean_period = UINT_MAX, .recovery_threads = 3});
    for (size_t index = 0; index < LARGE_OBJECTS; index++) {
        objects[index] = make(4000);
        put(objects[index], index);
        if (index == LARGE_OBJECTS / 4) {
            reopen();
            EXPECT(ls_statistics(heap).recovery_threads == 1);
        }
    }
    for (size_t index = 0; index < LARGE_OBJECTS; index += 2) {
        discard(objects[index]);
        put(objects[index + 1], ~index);
    }
    reopen();
    EXPECT(ls_statistics(heap).recovery_threads == 3);
    for (size_t index = 0; index < LARGE_OBJECTS; index += 2) {
        EXPECT(ls_size(heap, objects[index]) == 0 && get(objects[index + 1]) == ~index);
    }
}

const struct test_case thread_cases[] = {
    {"threads_share_a_small_heap", threads_share_a_small_heap},
    {"an_exiting_thread_aborts_and_hands_on_its_logs",
     an_exiting_thread_aborts_and_hands_on_its_logs},
    {"only_a_large_log_is_recovered_in_parallel", only_a_large_log_is_recovered_in_parallel},
    {NULL, NULL}};
