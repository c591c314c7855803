/* The undo-log allocator's transactions. Runs as `PROGRAM CASE DIR`. */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cases.h"
#include "journal.h"
#include "session.h"

enum {
    HEAP_BYTES = 2 << 20,
    SMALL_BYTES = 256,
    LARGE_BYTES = 20000,
    THREADS = 4,
    STRESS_STEPS = 2000
};

static size_t visit_count;

static void note(PP pointer, size_t size) {
    EXPECT(pointer != NULLPP && size > 0);
    visit_count++;
}

static size_t allocated_count(void) {
    visit_count = 0;
    EXPECT(PMA_txCheck() == NULL && PMA_walk(note) == NULL);
    return visit_count;
}

static void start(void) {
    EXPECT(PMA_txStart("heap", HEAP_BYTES) == 0);
}

static bool holds(PP block, const char *text) {
    return strcmp(PMA_getVA(block), text) == 0;
}

static PP new_text(const char *text, size_t size) {
    PP block = PMA_txMalloc(size);
    EXPECT(block != NULLPP && PMA_txWrite(block, text, strlen(text) + 1) == 0);
    return block;
}

/* A heap whose one block is its root, and says "old". */
static PP start_with_root(void) {
    start();
    EXPECT(PMA_txBegin() == 0);
    PP root = new_text("old", SMALL_BYTES);
    EXPECT(PMA_txSetRoot(root) == 0 && PMA_txCommit() == 0);
    return root;
}

/* Leave open a transaction that does some of everything. */
static void *replace_root(void *unused) {
    PP old = PMA_getRoot();
    EXPECT(PMA_txBegin() == 0);
    EXPECT(PMA_txWrite(old, "one", 4) == 0 && PMA_txWrite(old + 1, "ff", 2) == 0);
    EXPECT(PMA_txFree(new_text("scratch", 10)) == 0);
    EXPECT(PMA_txSetRoot(new_text("new", LARGE_BYTES)) == 0 && PMA_txFree(old) == 0);
    EXPECT(holds(old, "off") && holds(PMA_getRoot(), "new"));
    return unused;
}

static void expect_only_root(const char *text) {
    EXPECT(allocated_count() == 1 && holds(PMA_getRoot(), text));
}

static struct undolog_journal *own_journal(void) {
    struct undolog_slot slot;
    EXPECT(undolog_own_slot(&slot));
    return undolog_journal_of(&slot);
}

static void commit_keeps_everything(void) {
    start_with_root();
    replace_root(NULL);
    EXPECT(strcmp(PMA_txCheck(), "a journal is not settled") == 0);
    EXPECT(PMA_txCommit() == 0);
    PMA_exit();
    start();
    expect_only_root("new");
}

static void abort_undoes_everything(void) {
    start_with_root();
    replace_root(NULL);
    EXPECT(PMA_txAbort() == 0);
    expect_only_root("old");
}

static void exit_aborts(void) {
    start_with_root();
    replace_root(NULL);
    PMA_exit();
    start();
    expect_only_root("old");
}

static void thread_exit_aborts(void) {
    start_with_root();
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, replace_root, NULL) == 0 &&
           pthread_join(thread, NULL) == 0);
    expect_only_root("old");
}

/* A child process starts to replace the root, gives its journal to `last_act`, and dies. */
static void die_in_transaction(void (*last_act)(struct undolog_journal *journal)) {
    unlink("heap");
    pid_t child = fork();
    if (child == 0) {
        start_with_root();
        replace_root(NULL);
        if (last_act != NULL) {
            last_act(own_journal());
        }
        _exit(0);
    }
    int status;
    EXPECT(child > 0 && waitpid(child, &status, 0) == child && status == 0);
}

static void death_aborts(void) {
    die_in_transaction(NULL);
    start();
    expect_only_root("old");
}

static void only_commit(struct undolog_journal *journal) {
    journal->agenda = (union undolog_agenda){.freed_count = (uint16_t)journal->frees_wanted};
}

static void recovery_finishes_the_frees(void) {
    die_in_transaction(only_commit);
    start();
    expect_only_root("new");
}

static void count_too_many_blocks(struct undolog_journal *journal) {
    journal->agenda.freed_count = PMA_TX_BLOCKS_MAX + 1;
}

static void count_too_many_bytes(struct undolog_journal *journal) {
    journal->agenda.record_bytes = PMA_TX_WRITE_BYTES_MAX + 1;
}

static void list_no_block(struct undolog_journal *journal) {
    journal->allocated[0] += 1;
}

static void record_the_magic_number(struct undolog_journal *journal) {
    unsigned char *end = journal->records + journal->agenda.record_bytes;
    *((undolog_word *)end - 1) = undolog_extent(0, sizeof(PP));
}

static void damaged_journals_are_refused(void) {
    void (*damages[])(struct undolog_journal *) = {count_too_many_blocks, count_too_many_bytes,
                                                   list_no_block, record_the_magic_number};
    for (size_t index = 0; index < sizeof damages / sizeof damages[0]; index++) {
        die_in_transaction(damages[index]);
        EXPECT(PMA_txStart("heap", HEAP_BYTES) == -1 && errno == EINVAL);
        EXPECT(PMA_txStart("heap", HEAP_BYTES) == -1 && errno == EINVAL);
    }
}

static void heaps_of_the_other_kind_are_refused(void) {
    start_with_root();
    PMA_exit();
    EXPECT(PMA_start("heap", HEAP_BYTES) == -1 && errno == EINVAL);
    EXPECT(PMA_start("plain", HEAP_BYTES) == 0);
    EXPECT(PMA_txBegin() == -1 && errno == EINVAL && PMA_txCheck() != NULL);
    PMA_exit();
    EXPECT(PMA_txStart("plain", HEAP_BYTES) == -1 && errno == EINVAL);
    start();
    expect_only_root("old");
}

static void realloc_moves_or_changes_nothing(void) {
    PP root = start_with_root();
    EXPECT(PMA_txBegin() == 0);
    EXPECT(PMA_txRealloc(root, HEAP_BYTES) == NULLPP && errno == ENOMEM);
    EXPECT(PMA_txRealloc(root + 1, 4) == NULLPP && errno == EINVAL);
    EXPECT(PMA_txCommit() == 0);
    expect_only_root("old");
    EXPECT(PMA_txBegin() == 0);
    PP moved = PMA_txRealloc(PMA_txRealloc(root, LARGE_BYTES), 4);
    EXPECT(moved != root && PMA_txSetRoot(moved) == 0);
    EXPECT(PMA_txRealloc(NULLPP, 4) != NULLPP && PMA_txCommit() == 0);
    EXPECT(allocated_count() == 2 && holds(PMA_getRoot(), "old"));
}

static void misuse_is_refused(void) {
    EXPECT(PMA_txBegin() == -1 && errno == EINVAL);
    PP root = start_with_root();
    EXPECT(PMA_txCommit() == -1 && PMA_txAbort() == -1 && PMA_txMalloc(1) == NULLPP);
    EXPECT(PMA_txFree(root) == -1 && PMA_txSetRoot(NULLPP) == -1 && errno == EINVAL);
    EXPECT(PMA_txBegin() == 0);
    EXPECT(PMA_txBegin() == -1 && errno == EBUSY);
    EXPECT(PMA_txWrite(NULLPP, "x", 1) == -1 && errno == EINVAL);
    EXPECT(PMA_txWrite(HEAP_BYTES - 1, "xx", 2) == -1 && PMA_txWrite(root, "x", SIZE_MAX) == -1);
    EXPECT(PMA_txFree(NULLPP) == 0 && PMA_txFree(root) == 0);
    EXPECT(PMA_txFree(root) == -1 && errno == EINVAL);
    EXPECT(PMA_txAbort() == 0);
    expect_only_root("old");
}

static void limits_are_exact(void) {
    PP root = start_with_root();
    EXPECT(PMA_txBegin() == 0);
    for (size_t offset = 0; offset < SMALL_BYTES; offset++) {
        EXPECT(PMA_txWrite(root + offset, "x", 1) == 0);
    }
    EXPECT(PMA_txWrite(root, "y", 1) == -1 && errno == ENOBUFS);
    for (size_t count = 0; count < PMA_TX_BLOCKS_MAX; count++) {
        EXPECT(PMA_txFree(new_text("a new block needs no record", SMALL_BYTES)) == 0);
    }
    EXPECT(PMA_txMalloc(1) == NULLPP && errno == ENOBUFS);
    EXPECT(PMA_txFree(root) == -1 && errno == ENOBUFS);
    EXPECT(PMA_txAbort() == 0);
    expect_only_root("old");
}

/* Keep replacing the block in one word of the root, and abort every third time. */
static void *replace_blocks(void *argument) {
    unsigned seed = (unsigned)(uintptr_t)argument;
    PP word = PMA_getRoot() + seed * sizeof(PP);
    const PP *current = PMA_getVA(word);
    for (int step = 0; step < STRESS_STEPS; step++) {
        PP old = *current;
        EXPECT(PMA_txBegin() == 0 && (old == NULLPP || holds(old, "block")));
        PP block = new_text("block", (size_t)8 << rand_r(&seed) % 12);
        EXPECT(PMA_txWrite(word, &block, sizeof block) == 0 && PMA_txFree(old) == 0);
        bool keep = step % 3 != 0;
        EXPECT((keep ? PMA_txCommit() : PMA_txAbort()) == 0 && *current == (keep ? block : old));
    }
    return NULL;
}

static void threads_share_one_block(void) {
    memset(PMA_getVA(start_with_root()), 0, SMALL_BYTES);
    pthread_t threads[THREADS];
    for (uintptr_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_create(&threads[index], NULL, replace_blocks, (void *)index) == 0);
    }
    for (size_t index = 0; index < THREADS; index++) {
        EXPECT(pthread_join(threads[index], NULL) == 0);
    }
    EXPECT(allocated_count() == 1 + THREADS);
}

static const struct test_case cases[] = {
    {"commit_keeps_everything", commit_keeps_everything},
    {"abort_undoes_everything", abort_undoes_everything},
    {"exit_aborts", exit_aborts},
    {"thread_exit_aborts", thread_exit_aborts},
    {"death_aborts", death_aborts},
    {"recovery_finishes_the_frees", recovery_finishes_the_frees},
    {"damaged_journals_are_refused", damaged_journals_are_refused},
    {"heaps_of_the_other_kind_are_refused", heaps_of_the_other_kind_are_refused},
    {"realloc_moves_or_changes_nothing", realloc_moves_or_changes_nothing},
    {"misuse_is_refused", misuse_is_refused},
    {"limits_are_exact", limits_are_exact},
    {"threads_share_one_block", threads_share_one_block},
};

int main(int argument_count, char **arguments) {
    EXPECT(argument_count == 3 && chdir(arguments[2]) == 0);
    run_named_case(cases, COUNT(cases), arguments[1]);
    PMA_exit();
    return 0;
}
