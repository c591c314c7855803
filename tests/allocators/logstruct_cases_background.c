/* The background cleaner, and the reads and commits that go on beside it. */
#include <sched.h>

#include "capacity.h"
#include "chunk.h"
#include "cleaner.h"
#include "copy.h"
#include "index.h"
#include "logstruct_support.h"

enum {
    OBJECTS = 200,
    WORDS = 90,
    PACKINGS = 30
};

static uint64_t objects[OBJECTS];
static _Atomic bool is_over;

/* The commits only wake the thread: they could not have cleaned, since the test has the turn. */
static void the_background_thread_sweeps(void) {
    open_with(MIB, (struct ls_options){.clean_period = 4});
    uint64_t kept = make(8);
    put(kept, 7);
    uint64_t dead = make(30000);
    EXPECT(!heap->background.is_started);
    ls_cleaner_take_turn(heap);
    discard(dead);
    ls_cleaner_end_turn(heap);
    while (ls_statistics(heap).used_bytes != LS_CHUNK_BYTES) {
        sched_yield();
    }
    reopen();
    EXPECT(get(kept) == 7 && ls_size(heap, dead) == 0);
}

static void the_background_thread_refills_the_cushion(void) {
    open_with(4 * MIB, (struct ls_options){.clean_period = UINT_MAX});
    uint64_t wanted = ls_cleaner_chunks(heap) + ls_cushion_chunks(heap);
    ls_cleaner_take_turn(heap);
    while (ls_free_chunks(heap) > wanted) {
        make(2000);
        discard(make(2000));
    }
    ls_cleaner_end_turn(heap);
    while (ls_free_chunks(heap) <= wanted) {
        sched_yield();
    }
    EXPECT(ls_statistics(heap).chunks_copied > 0);
}

static void reads_need_no_lock(void) {
    open_heap(MIB);
    uint64_t object = make(5000);
    put(object + 3000, 7);
    ls_cleaner_take_turn(heap);
    ls_cleaner_stop_commits(heap);
    pthread_mutex_lock(&heap->lock);
    for (size_t index = 0; index < LS_SHARDS; index++) {
        pthread_mutex_lock(&heap->shards[index].lock);
    }
    EXPECT(get(object + 3000) == 7 && ls_size(heap, object) == 5000 && ls_get_root(heap) == 0);
    for (size_t index = 0; index < LS_SHARDS; index++) {
        pthread_mutex_unlock(&heap->shards[index].lock);
    }
    pthread_mutex_unlock(&heap->lock);
    ls_cleaner_allow_commits(heap);
    ls_cleaner_end_turn(heap);
}

static void *clean_all(void *unused) {
    ls_clean(heap, 99);
    return unused;
}

static void a_chunk_outlasts_the_read_that_is_in_it(void) {
    open_heap(MIB);
    uint64_t object = make(8);
    struct ls_reader *reader = &heap->threads->reader;
    ls_reader_enter(&heap->readers, reader);
    uint64_t epoch = heap->readers.epoch;
    uint64_t position = ls_node_position(ls_index_find(heap, object));
    pthread_t cleaner = start_thread(clean_all, NULL);
    while (heap->readers.epoch == epoch) {
        sched_yield();
    }
    EXPECT(ls_node_position(ls_index_find(heap, object)) != position);
    EXPECT(ls_chunk_at(heap, position)->kind == LS_ALLOCATIONS);
    ls_reader_leave(reader);
    join_thread(cleaner);
    EXPECT(ls_chunk_at(heap, position)->kind == LS_FREE);
}

/* Plays the cleaner, and commits between its choice of a victim and its copy. */
static void commits_prevail_over_the_copy_that_they_overtake(void) {
    open_heap(MIB);
    for (enum ls_kind kind = LS_ALLOCATIONS; kind <= LS_UPDATES; kind++) {
        uint64_t written = make(24);
        uint64_t freed = make(24);
        put(written, 1);
        put(written + 8, 2);
        put(freed, 3);
        struct ls_chunk *victim = open_chunk(kind);
        ls_chunk_close(victim);
        uint64_t version = ++heap->clock;
        put(written + 4, UINT64_MAX);
        discard(freed);
        EXPECT(make(24) == freed && ls_copy_out(heap, victim, version));
        for (int round = 0; round < 2; round++) {
            EXPECT(get(written) == (UINT64_MAX << 32 | 1) && get(written + 8) == UINT32_MAX);
            EXPECT(get(freed) == 0);
            reopen();
        }
    }
}

static void stamp(uint64_t object, uint64_t round) {
    uint64_t words[WORDS];
    for (size_t index = 0; index < WORDS; index++) {
        words[index] = object + round;
    }
    EXPECT(ls_begin(heap) == 0 && ls_write(heap, object, words, sizeof words) == 0);
    EXPECT(ls_commit(heap) == 0);
}

/* Each object must be whole, its own, and no older than it was. */
static void *keep_reading(void *unused) {
    uint64_t rounds[OBJECTS] = {0};
    for (size_t index = 0; !is_over; index = (index + 1) % OBJECTS) {
        uint64_t words[WORDS];
        EXPECT(ls_read(heap, objects[index], words, sizeof words) == 0);
        EXPECT(memcmp(words, words + 1, sizeof words - sizeof *words) == 0);
        uint64_t round = words[0] - objects[index];
        EXPECT(round >= rounds[index] && round <= PACKINGS);
        rounds[index] = round;
    }
    return unused;
}

static void reads_are_right_while_data_moves(void) {
    open_with(MIB, (struct ls_options){.clean_period = 20, .clean_percent = 90});
    for (size_t index = 0; index < OBJECTS; index++) {
        objects[index] = make(WORDS * LS_WORD_BYTES);
        stamp(objects[index], 0);
    }
    pthread_t reader = start_thread(keep_reading, NULL);
    for (uint64_t round = 1; round <= PACKINGS; round++) {
        for (size_t index = round % 3; index < OBJECTS; index += 3) {
            stamp(objects[index], round);
        }
        ls_clean(heap, 100);
    }
    is_over = true;
    join_thread(reader);
    EXPECT(ls_statistics(heap).chunks_copied > PACKINGS);
}

const struct test_case background_cases[] = {
    TEST_CASE(the_background_thread_sweeps),
    TEST_CASE(the_background_thread_refills_the_cushion),
    TEST_CASE(reads_need_no_lock),
    TEST_CASE(a_chunk_outlasts_the_read_that_is_in_it),
    TEST_CASE(commits_prevail_over_the_copy_that_they_overtake),
    TEST_CASE(reads_are_right_while_data_moves),
    {NULL, NULL}};
