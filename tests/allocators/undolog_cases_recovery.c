/* Opening an undo-log heap that was not closed, and files that are not heaps. */
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "superblock.h"
#include "undolog_cases.h"

enum {
    OPEN_TRANSACTIONS = 512
};

static pthread_barrier_t barrier;

/* Run `body` on the heap in a child process, which then dies without closing it. */
static void die_after(void (*body)(void), size_t heap_bytes) {
    pid_t child = fork();
    EXPECT(child >= 0);
    if (child == 0) {
        start(heap_bytes);
        body();
        _exit(0);
    }
    int status;
    EXPECT(waitpid(child, &status, 0) == child && status == 0);
}

static uint64_t read_word(off_t offset) {
    uint64_t value;
    int file = open("heap", O_RDONLY);
    EXPECT(pread(file, &value, sizeof value, offset) == sizeof value && close(file) == 0);
    return value;
}

static void write_word(off_t offset, uint64_t value) {
    int file = open("heap", O_WRONLY | O_CREAT, 0600);
    EXPECT(pwrite(file, &value, sizeof value, offset) == sizeof value && close(file) == 0);
}

static off_t log_offset(size_t slot) {
    return (off_t)(sizeof(struct undolog_header) + slot * sizeof(struct undolog_log));
}

static void begin(struct undolog_transaction *transaction) {
    struct undolog_slot slot;
    EXPECT(undolog_own_slot(&slot));
    undolog_begin(transaction, slot.heap, slot.log);
}

/* Allocate a block, and stop just short of committing its free. */
static void *half_free(void *unused) {
    PP block = PMA_malloc(10);
    strcpy(PMA_getVA(block), "unchanged");
    struct undolog_transaction transaction;
    begin(&transaction);
    undolog_pool_push(&transaction, own_list(10), block);
    undolog_apply(&transaction);
    EXPECT(strcmp(PMA_getVA(block), "unchanged") != 0);
    pthread_barrier_wait(&barrier);
    pause();
    return unused;
}

static void half_free_on_threads(unsigned count) {
    pthread_barrier_init(&barrier, NULL, count + 1);
    for (unsigned index = 0; index < count; index++) {
        spawn(half_free, NULL);
    }
    pthread_barrier_wait(&barrier);
}

static void half_free_on_many_threads(void) {
    half_free_on_threads(OPEN_TRANSACTIONS);
}

static void half_free_on_two_threads(void) {
    half_free_on_threads(2);
}

static PP survivors[OPEN_TRANSACTIONS];
static size_t survivor_count;

static void note_survivor(PP block, size_t size) {
    EXPECT(size == 10 && strcmp(PMA_getVA(block), "unchanged") == 0);
    EXPECT(survivor_count < OPEN_TRANSACTIONS);
    survivors[survivor_count++] = block;
}

static void many_open_transactions_roll_back(void) {
    die_after(half_free_on_many_threads, 16 * MIB);
    for (size_t slot = 0; slot < OPEN_TRANSACTIONS; slot++) {
        EXPECT(read_word(log_offset(slot)) == UNDOLOG_RUNNING);
    }
    start(0);
    EXPECT(PMA_walk(note_survivor) == NULL && survivor_count == OPEN_TRANSACTIONS);
    for (size_t index = 0; index < survivor_count; index++) {
        EXPECT(PMA_free(survivors[index]) == 0);
    }
    expect_all_free();
}

static void half_merge(void) {
    PP before = PMA_malloc(SUPERBLOCK);
    PP block = PMA_malloc(SUPERBLOCK);
    PMA_setRoot(block);
    EXPECT(PMA_free(before) == 0);
    struct undolog_transaction transaction;
    begin(&transaction);
    undolog_release_run(&transaction, undolog_superblock_of(block));
    undolog_apply(&transaction);
    EXPECT(descriptor_of(before)->run_bytes == whole_heap() + DESCRIPTOR);
}

static void merge_rolls_back(void) {
    die_after(half_merge, MIB);
    start(0);
    EXPECT(allocated_count() == 1 && PMA_free(PMA_getRoot()) == 0);
    expect_all_free();
}

static void dead_pools_come_back(void) {
    die_after(half_free_on_two_threads, UNDOLOG_HEAP_BYTES_MIN);
    start(0);
    size_t capacity = undolog_class_capacity(undolog_class_for(10));
    EXPECT(undolog_free_length(own_list(10)) == capacity - 1);
    size_t count = 2;
    while (PMA_malloc(10) != NULLPP) {
        count++;
    }
    EXPECT(count == capacity * ((whole_heap() + DESCRIPTOR) / SUPERBLOCK));
}

static void unused_logs_are_not_read(void) {
    die_after(half_free_on_two_threads, MIB);
    write_word(log_offset(2), UINT64_MAX);
    start(0);
    EXPECT(allocated_count() == 2);
}

/* With one word wrong the heap must be refused, and the first log left running. */
static void expect_refused_with(off_t offset, uint64_t value) {
    uint64_t original = read_word(offset);
    write_word(offset, value);
    EXPECT(PMA_start("heap", MIB) == -1 && errno == EINVAL);
    EXPECT(read_word(offset) == value && read_word(log_offset(0)) == UNDOLOG_RUNNING);
    write_word(offset, original);
}

static void damaged_files_are_refused(void) {
    die_after(half_free_on_two_threads, MIB);
    expect_refused_with(offsetof(struct undolog_header, magic), 1);
    expect_refused_with(offsetof(struct undolog_header, magic), 0);
    expect_refused_with(offsetof(struct undolog_header, heap_bytes), 2 * MIB);
    expect_refused_with(offsetof(struct undolog_header, slot_count), 1000);
    expect_refused_with(offsetof(struct undolog_header, first_superblock), 0);
    expect_refused_with(offsetof(struct undolog_header, slots_used), 1000);
    expect_refused_with(log_offset(1), 2);
    expect_refused_with(log_offset(1) + offsetof(struct undolog_log, entry_count), 32);
    expect_refused_with(log_offset(1) + offsetof(struct undolog_log, entries), MIB - 7);
    start(0);
    EXPECT(allocated_count() == 2);
    PMA_exit();

    EXPECT(truncate("heap", MIB / 2) == 0 && PMA_start("heap", MIB) == -1 && errno == EINVAL);
    EXPECT(truncate("heap", 100) == 0 && PMA_start("heap", MIB) == -1 && errno == EINVAL);
    EXPECT(truncate("heap", 0) == 0 && truncate("heap", MIB) == 0);
    write_word(4 * KIB, 1);
    EXPECT(PMA_start("heap", MIB) == -1 && errno == EINVAL && read_word(0) == 0);
}

static void creation_is_finished(void) {
    write_word(0, 0);
    EXPECT(truncate("heap", MIB) == 0);
    start(MIB);
    PMA_exit();
    write_word(offsetof(struct undolog_header, magic), 0);
    write_word(offsetof(struct undolog_header, empty), 0);
    start(MIB);
    EXPECT(PMA_getRoot() == NULLPP);
    expect_all_free();
}

const struct test_case recovery_cases[] = {
    {"many_open_transactions_roll_back", many_open_transactions_roll_back},
    {"merge_rolls_back", merge_rolls_back},
    {"dead_pools_come_back", dead_pools_come_back},
    {"unused_logs_are_not_read", unused_logs_are_not_read},
    {"damaged_files_are_refused", damaged_files_are_refused},
    {"creation_is_finished", creation_is_finished},
    {NULL, NULL},
};
