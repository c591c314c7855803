/* The interface on one thread: sessions, rollback, frees, damage and misuse. */
#include <fcntl.h>
#include <limits.h>

#include "atlas_support.h"
#include "queue.h"
#include "ring.h"

static struct atlas_mutex first = ATLAS_MUTEX_INITIALIZER;
static struct atlas_mutex second = ATLAS_MUTEX_INITIALIZER;

static void a_closed_heap_keeps_its_contents(void) {
    open_heap();
    atlas_store(&words[0], 1);
    atlas_store(&words[1], 2);
    atlas_write(&words[1], &words[0], 2 * sizeof *words);
    atlas_close();
    open_heap();
    EXPECT(words[0] == 1 && words[1] == 1 && words[2] == 2);
    EXPECT(atlas_usage().objects == 1 && atlas_usage().bytes == WORDS * sizeof *words);
}

static void bad_openings_are_refused(void) {
    EXPECT(atlas_open("/dev/null/missing", HEAP_BYTES) == ATLAS_SYSTEM_ERROR);
    EXPECT(atlas_open(directory, ATLAS_MIN_HEAP_BYTES - 1) == ATLAS_BAD_ARGUMENT);
    EXPECT(atlas_open(directory, SIZE_MAX) == ATLAS_BAD_ARGUMENT);
    EXPECT(strstr(atlas_check(), "no heap") != NULL);
    EXPECT(atlas_open(directory, ATLAS_MIN_HEAP_BYTES) == ATLAS_OK);
    EXPECT(atlas_open(directory, ATLAS_MIN_HEAP_BYTES) == ATLAS_ALREADY_OPEN);
    EXPECT(atlas_get_root() == NULL && atlas_alloc(HEAP_BYTES) == NULL);
    atlas_close();
    EXPECT(atlas_open(directory, HEAP_BYTES) == ATLAS_BAD_ARGUMENT);
}

static void end_one_section_and_begin_another(void) {
    atlas_begin();
    atlas_store(&words[0], 1);
    atlas_end();
    uint64_t ones[WORDS];
    memset(ones, 0xff, sizeof ones);
    atlas_begin();
    atlas_store(&words[0], 2);
    atlas_begin();
    atlas_write((char *)words + 1, ones, sizeof ones - 2);
    atlas_end();
    atlas_set_root(NULL);
}

static void only_the_open_section_is_rolled_back(void) {
    crash_after(end_one_section_and_begin_another);
    open_heap();
    for (size_t index = 0; index < WORDS; index++) {
        EXPECT(words[index] == (index == 0));
    }
}

static void lock_hand_over_hand(void) {
    atlas_lock(&first);
    atlas_store(&words[0], 1);
    atlas_lock(&second);
    atlas_unlock(&first);
    atlas_store(&words[1], 1);
}

static void a_section_lasts_while_any_lock_is_held(void) {
    crash_after(lock_hand_over_hand);
    open_heap();
    EXPECT(words[0] == 0 && words[1] == 0);
}

static void go_round_the_log(void) {
    for (uint64_t count = 1; count <= 3 * ATLAS_RING_ENTRIES; count++) {
        atlas_store(&words[0], count);
    }
    EXPECT(atlas_check() == NULL);
    atlas_begin();
    for (unsigned count = 0; count < ATLAS_RING_ENTRIES / 2; count++) {
        atlas_store(&words[count % WORDS], UINT64_MAX);
    }
}

static void a_pruned_log_has_room_for_the_largest_section(void) {
    crash_after(go_round_the_log);
    open_heap();
    EXPECT(words[0] == 3 * ATLAS_RING_ENTRIES && words[WORDS - 1] == 0);
}

static void a_free_waits_for_the_end_of_its_section(void) {
    open_heap();
    void *object = atlas_alloc(16);
    atlas_begin();
    atlas_free(object);
    atlas_free(NULL);
    void *other = atlas_alloc(16);
    EXPECT(other != object && atlas_usage().objects == 3);
    atlas_end();
    EXPECT(atlas_usage().objects == 2);
    atlas_free(other);
    EXPECT(atlas_usage().objects == 1);
}

static void replace_an_object(void) {
    atlas_store_pointer(&words[0], strcpy(atlas_alloc(16), "old"));
    atlas_begin();
    atlas_free((void *)(uintptr_t)words[0]);
    atlas_store_pointer(&words[0], strcpy(atlas_alloc(16), "new"));
}

static void the_collection_follows_the_rollback(void) {
    crash_after(replace_an_object);
    open_heap();
    EXPECT(atlas_usage().objects == 2);
    EXPECT(strcmp((char *)(uintptr_t)words[0], "old") == 0);
    EXPECT((uintptr_t)atlas_alloc(16) != words[0]);
}

static uint64_t exchange_in_file(size_t offset, uint64_t value) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/atlas", directory);
    int file = open(path, O_RDWR);
    uint64_t old;
    EXPECT(pread(file, &old, sizeof old, (off_t)offset) == sizeof old);
    EXPECT(pwrite(file, &value, sizeof value, (off_t)offset) == sizeof value);
    close(file);
    return old;
}

static void expect_refusal(size_t offset, uint64_t value, enum atlas_status status) {
    uint64_t old = exchange_in_file(offset, value);
    EXPECT(atlas_open(directory, HEAP_BYTES) == status);
    EXPECT(exchange_in_file(offset, old) == value);
}

static void a_foreign_or_damaged_log_is_refused_and_left_alone(void) {
    crash_after(lock_hand_over_hand);
    expect_refusal(offsetof(struct atlas_base, magic), ATLAS_MAGIC + 1, ATLAS_OTHER_FORMAT);
    expect_refusal(offsetof(struct atlas_base, ring_entries), 8, ATLAS_OTHER_FORMAT);
    expect_refusal(offsetof(struct atlas_base, logs_used), ATLAS_LOGS + 1, ATLAS_CORRUPT);
    const uint64_t subjects[] = {
        0,
        atlas_subject(ATLAS_DEPENDENCE, 0, 1),
        atlas_subject(ATLAS_UNDO, 8, 0),
        atlas_subject(ATLAS_UNDO, 8, ATLAS_HEAP_OFFSET + HEAP_BYTES - 7),
        atlas_subject(ATLAS_UNDO, ATLAS_UNDO_BYTES + 1, ATLAS_HEAP_OFFSET),
    };
    for (size_t index = 0; index < COUNT(subjects); index++) {
        size_t offset = offsetof(struct atlas_file, rings[0][0].subject);
        expect_refusal(offset, subjects[index], ATLAS_CORRUPT);
    }
    open_heap();
    EXPECT(words[0] == 0 && words[1] == 0);
}

static const char *check_queues(void) {
    size_t objects;
    return queue_check(&objects);
}

static void expect_complaint(const char *(*check)(void), void *word, uint64_t value,
                             const char *complaint) {
    uint64_t old;
    memcpy(&old, word, sizeof old);
    memcpy(word, &value, sizeof value);
    EXPECT(check() != NULL && strstr(check(), complaint) != NULL);
    memcpy(word, &old, sizeof old);
    EXPECT(check() == NULL);
}

static void the_checks_see_damage(void) {
    EXPECT(atlas_open(directory, HEAP_BYTES) == ATLAS_OK && queue_attach());
    EXPECT(queue_push(0, "a", 1) && queue_push(0, "b", 1) && queue_push(0, "c", 1));
    struct queues *queues = atlas_get_root();
    struct queue *queue = &queues->each[0];
    expect_complaint(check_queues, &queues->total_bytes, 2, "total");
    expect_complaint(check_queues, &queue->tail, 0, "tail");
    expect_complaint(check_queues, &queue->tail->next, (uintptr_t)queue->head->next, "cycle");
    expect_complaint(atlas_check, &atlas_file->base.logs_used, 2, "count of logs");
    expect_complaint(atlas_check, &atlas_entry_at(0, 0)->subject, 0, "malformed");
    expect_complaint(atlas_check, &atlas_entry_at(0, 0)->position, 0, "does not hold");
}

static void outgrow_the_log(void) {
    atlas_begin();
    for (unsigned count = 0; count <= ATLAS_RING_ENTRIES; count++) {
        atlas_store(&words[0], count + 1);
    }
}

static void store_outside_the_heap(void) {
    uint64_t word = 0;
    atlas_store(&word, 1);
}

static void wait_inside_a_section(void) {
    atlas_begin();
    atlas_wait_stable();
}

static void close_inside_a_section(void) {
    atlas_begin();
    atlas_store(&words[0], 1);
    atlas_close();
}

static void begin_after_closing(void) {
    atlas_close();
    atlas_begin();
}

static void misuse_aborts_and_harms_nothing(void) {
    void (*const misuses[])(void) = {atlas_end,
                                     outgrow_the_log,
                                     store_outside_the_heap,
                                     wait_inside_a_section,
                                     close_inside_a_section,
                                     begin_after_closing};
    for (size_t index = 0; index < COUNT(misuses); index++) {
        EXPECT(run_and_die(misuses[index]) == SIGABRT);
    }
    open_heap();
    EXPECT(words[0] == 0);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(a_closed_heap_keeps_its_contents),
        TEST_CASE(bad_openings_are_refused),
        TEST_CASE(only_the_open_section_is_rolled_back),
        TEST_CASE(a_section_lasts_while_any_lock_is_held),
        TEST_CASE(a_pruned_log_has_room_for_the_largest_section),
        TEST_CASE(a_free_waits_for_the_end_of_its_section),
        TEST_CASE(the_collection_follows_the_rollback),
        TEST_CASE(a_foreign_or_damaged_log_is_refused_and_left_alone),
        TEST_CASE(the_checks_see_damage),
        TEST_CASE(misuse_aborts_and_harms_nothing),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
