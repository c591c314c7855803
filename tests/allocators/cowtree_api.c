/* cowtree's interface: snapshots, the reuse of pages, limits, refusals and threads. */
#include <limits.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <unistd.h>

#include "cowtree_support.h"

enum {
    KEYS = 40,
    ACCOUNTS = 24,
    TRANSFERS = 400,
    WRITERS = 2,
    READERS = 3
};

const char *directory;

static size_t pages_ever_used(void) {
    struct cow_census census = sound_census();
    return census.tree_pages + census.free_pages;
}

static void put_all(const char *value) {
    for (unsigned number = 0; number < KEYS; number++) {
        EXPECT(put(number, value) == COW_OK);
    }
}

static void expect_all(struct cow_transaction *reader, const char *expected) {
    for (unsigned number = 0; number < KEYS; number++) {
        struct cow_bytes value;
        EXPECT(cow_get(reader, key_of(number), &value) == COW_OK && same(value, text(expected)));
    }
}

static void a_reader_keeps_its_snapshot_and_holds_back_pages(void) {
    EXPECT(cow_open(directory, SMALL) == COW_OK);
    put_all("first");
    put_all("old");
    size_t before = pages_ever_used();
    struct cow_transaction *reader = begin_read();
    put_all("new");
    expect_all(reader, "old");
    size_t held = pages_ever_used();
    EXPECT(held >= before + KEYS);
    cow_abort(reader);
    put_all("newer");
    put_all("newest");
    EXPECT(pages_ever_used() == held);
}

static void only_a_commit_shows(void) {
    EXPECT(cow_open(directory, SMALL) == COW_OK);
    put_all("old");
    struct cow_transaction *writer = begin_write();
    EXPECT(cow_put(writer, key_of(1), text("new")) == COW_OK);
    EXPECT(cow_delete(writer, key_of(2)) == COW_OK);
    struct cow_transaction *reader = begin_read();
    expect_all(reader, "old");
    cow_commit(reader);
    cow_abort(writer);
    cow_close();
    EXPECT(cow_open(directory, SMALL) == COW_OK);
    reader = begin_read();
    expect_all(reader, "old");
    cow_abort(reader);
}

static unsigned fill(void) {
    unsigned count = 0;
    enum cow_status status;
    while ((status = put(count, "v")) == COW_OK) {
        count++;
    }
    EXPECT(status == COW_FULL && sound_census().keys == count);
    return count;
}

static void a_full_store_can_be_emptied_and_filled_again(void) {
    EXPECT(cow_open(directory, (struct cow_geometry){100, 128, 28}) == COW_OK);
    unsigned count = fill();
    EXPECT(count > KEYS);
    struct cow_transaction *reader = begin_read();
    for (unsigned number = 0; number < count; number++) {
        struct cow_transaction *writer = begin_write();
        if (cow_delete(writer, key_of(number)) == COW_FULL) {
            EXPECT(reader != NULL);
            expect_all(reader, "v");
            cow_abort(reader);
            reader = NULL;
            EXPECT(cow_delete(writer, key_of(number)) == COW_OK);
        }
        cow_commit(writer);
    }
    EXPECT(reader == NULL && sound_census().tree_pages == 0);
    EXPECT(fill() == count);
}

static void bytes_of_the_store_can_be_passed_back(void) {
    EXPECT(cow_open(directory, SMALL) == COW_OK);
    struct cow_transaction *writer = begin_write();
    EXPECT(cow_put(writer, text("b"), text("a")) == COW_OK);
    struct cow_bytes value;
    EXPECT(cow_get(writer, text("b"), &value) == COW_OK);
    EXPECT(cow_put(writer, value, value) == COW_OK);
    EXPECT(cow_get(writer, text("a"), &value) == COW_OK && same(value, text("a")));
    cow_commit(writer);
}

static void bad_calls_are_refused(void) {
    EXPECT(cow_open(directory, SMALL) == COW_OK);
    struct cow_transaction *writer = begin_write();
    struct cow_bytes value;
    struct cow_bytes empty = text("");
    struct cow_bytes too_long = text("nineteen-bytes-long");
    EXPECT(cow_put(writer, empty, empty) == COW_BAD_ARGUMENT);
    EXPECT(cow_put(writer, too_long, empty) == COW_BAD_ARGUMENT);
    EXPECT(cow_get(writer, too_long, &value) == COW_BAD_ARGUMENT);
    EXPECT(cow_delete(writer, too_long) == COW_BAD_ARGUMENT);
    EXPECT(cow_put(writer, text("k"), (struct cow_bytes){NULL, 1}) == COW_BAD_ARGUMENT);
    EXPECT(cow_put(writer, text("k"), (struct cow_bytes){"", SIZE_MAX}) == COW_BAD_ARGUMENT);
    EXPECT(cow_put(writer, text("k"), (struct cow_bytes){"", UINT32_MAX}) == COW_FULL);
    EXPECT(cow_put(writer, text("eighteen-byte-long"), (struct cow_bytes){NULL, 0}) == COW_OK);
    struct cow_cursor *cursor;
    EXPECT(cow_cursor_open(writer, &cursor) == COW_OK);
    EXPECT(cow_cursor_get(cursor, COW_SEEK, &empty, &value) == COW_BAD_ARGUMENT);
    cow_cursor_close(cursor);
    cow_commit(writer);
    EXPECT(sound_census().keys == 1);

    struct cow_transaction *readers[COW_MAX_READERS + 1];
    for (unsigned index = 0; index < COW_MAX_READERS; index++) {
        readers[index] = begin_read();
    }
    EXPECT(cow_begin_read(&readers[COW_MAX_READERS]) == COW_TOO_MANY_READERS);
    EXPECT(cow_put(readers[0], text("k"), empty) == COW_READ_ONLY);
    EXPECT(cow_delete(readers[0], text("k")) == COW_READ_ONLY);
    for (unsigned index = 0; index < COW_MAX_READERS; index++) {
        cow_abort(readers[index]);
    }
    cow_abort(begin_read());
}

static void bad_opens_are_refused(void) {
    static const struct cow_geometry bad[] = {
        {0, 128, 28}, {9, 128, 12},   {9, 128, 18},   {9, 128, 32},
        {9, 160, 28}, {9, 65536, 28}, {9, 4096, 516},
    };
    for (size_t index = 0; index < COUNT(bad); index++) {
        EXPECT(cow_open(directory, bad[index]) == COW_BAD_ARGUMENT);
    }
    struct cow_transaction *transaction;
    EXPECT(cow_begin_read(&transaction) == COW_NOT_OPEN);
    EXPECT(cow_begin_write(&transaction) == COW_NOT_OPEN);
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/pages", directory);
    EXPECT(cow_open(path, SMALL) == COW_SYSTEM_ERROR);
    EXPECT(cow_open(directory, SMALL) == COW_OK);
    EXPECT(cow_open(directory, SMALL) == COW_ALREADY_OPEN);
    EXPECT(put(1, "v") == COW_OK);
    cow_close();
    EXPECT(cow_open(directory, (struct cow_geometry){SMALL.pages, 128, 16}) == COW_BAD_ARGUMENT);
    EXPECT(truncate(path, 0) == 0 && cow_open(directory, SMALL) == COW_CORRUPT);
    EXPECT(unlink(path) == 0 && cow_open(directory, SMALL) == COW_CORRUPT);
}

/* An account's balance is the length of its value, and an empty account has no key. */
static const char MONEY[600];
static atomic_uint writers_done;

static size_t balance(struct cow_transaction *transaction, unsigned account) {
    struct cow_bytes value;
    return cow_get(transaction, key_of(account), &value) == COW_OK ? value.size : 0;
}

static void set_balance(struct cow_transaction *writer, unsigned account, size_t amount) {
    if (amount > 0) {
        EXPECT(cow_put(writer, key_of(account), (struct cow_bytes){MONEY, amount}) == COW_OK);
    } else {
        EXPECT(cow_delete(writer, key_of(account)) == COW_OK);
    }
}

static void *transfer(void *first_seed) {
    uint64_t seed = (uintptr_t)first_seed;
    for (unsigned round = 0; round < TRANSFERS; round++) {
        unsigned from = next_random(&seed) % ACCOUNTS;
        unsigned to = next_random(&seed) % ACCOUNTS;
        struct cow_transaction *writer = begin_write();
        size_t held = balance(writer, from);
        if (held > 0) {
            size_t amount = round % 4 == 0 ? held : (held + 1) / 2;
            set_balance(writer, from, held - amount);
            set_balance(writer, to, balance(writer, to) + amount);
        }
        cow_commit(writer);
        sched_yield();
    }
    writers_done++;
    return NULL;
}

static void *audit(void *unused) {
    for (bool last = false; !last;) {
        last = writers_done == WRITERS;
        struct cow_transaction *reader = begin_read();
        size_t total = 0;
        for (unsigned account = 0; account < ACCOUNTS; account++) {
            total += balance(reader, account);
            if (account == ACCOUNTS / 2) {
                sched_yield();
            }
        }
        EXPECT(total == sizeof MONEY);
        cow_abort(reader);
    }
    return unused;
}

static void readers_see_whole_transactions(void) {
    EXPECT(cow_open(directory, (struct cow_geometry){65536, 128, 28}) == COW_OK);
    struct cow_transaction *writer = begin_write();
    for (unsigned account = 0; account < ACCOUNTS; account++) {
        set_balance(writer, account, sizeof MONEY / ACCOUNTS);
    }
    cow_commit(writer);
    pthread_t threads[READERS + WRITERS];
    for (uintptr_t index = 0; index < COUNT(threads); index++) {
        void *(*work)(void *) = index < READERS ? audit : transfer;
        EXPECT(pthread_create(&threads[index], NULL, work, (void *)index) == 0);
    }
    for (size_t index = 0; index < COUNT(threads); index++) {
        EXPECT(pthread_join(threads[index], NULL) == 0);
    }
    sound_census();
}

static const struct test_case api_cases[] = {
    TEST_CASE(a_reader_keeps_its_snapshot_and_holds_back_pages),
    TEST_CASE(only_a_commit_shows),
    TEST_CASE(a_full_store_can_be_emptied_and_filled_again),
    TEST_CASE(bytes_of_the_store_can_be_passed_back),
    TEST_CASE(bad_calls_are_refused),
    TEST_CASE(bad_opens_are_refused),
    TEST_CASE(readers_see_whole_transactions),
    {NULL, NULL},
};

int main(int argc, char **argv) {
    EXPECT(argc == 3);
    directory = argv[2];
    const struct test_case *tables[] = {api_cases, model_cases, damage_cases};
    run_case_of_tables(tables, COUNT(tables), argv[1]);
    cow_close();
    return 0;
}
