/* Isolated transactions. A second thread commits at a chosen moment, or several race. */
#include "logstruct_support.h"

enum {
    THREADS = 3,
    ACCOUNTS = 6,
    BALANCE = 1000,
    TRANSFERS = 400
};

static uint64_t first;
static uint64_t second;

static void *add_to_both(void *unused) {
    uint64_t word = get(first) + 1;
    EXPECT(ls_begin(heap) == 0 && ls_write(heap, first, &word, sizeof word) == 0);
    EXPECT(ls_write(heap, second, &word, sizeof word) == 0 && ls_commit(heap) == 0);
    return unused;
}

static void *free_first(void *unused) {
    discard(first);
    return unused;
}

static void *pack_heap(void *unused) {
    ls_clean(heap, 100);
    return unused;
}

static void meanwhile(void *(*action)(void *)) {
    join_thread(start_thread(action, NULL));
}

static void open_with_two(void) {
    open_heap(MIB);
    first = make(16);
    second = make(16);
}

static void a_lost_update_is_refused(void) {
    open_with_two();
    EXPECT(ls_begin_isolated(heap) == 0 && ls_begin_isolated(heap) == -1 && errno == EINVAL);
    uint64_t word = get(first) + 10;
    uint64_t object = ls_alloc(heap, 100);
    meanwhile(add_to_both);
    EXPECT(ls_set_root(heap, word) == 0);
    EXPECT(ls_commit(heap) == -1 && errno == EAGAIN);
    EXPECT(get(first) == 1 && ls_get_root(heap) == 0 && ls_size(heap, object) == 0);
    EXPECT(ls_statistics(heap).live_bytes == 32);
}

static void half_of_a_commit_is_never_seen(void) {
    uint64_t word;
    open_with_two();
    EXPECT(ls_begin_isolated(heap) == 0 && get(first) == 0);
    meanwhile(add_to_both);
    EXPECT(ls_read(heap, second, &word, sizeof word) == -1 && errno == EAGAIN);
    EXPECT(ls_write(heap, first, "x", 1) == -1 && errno == EAGAIN);
    EXPECT(ls_free(heap, first) == -1 && errno == EAGAIN);
    errno = 0;
    EXPECT(ls_size(heap, first) == 0 && errno == EAGAIN);
    errno = 0;
    EXPECT(ls_get_root(heap) == 0 && errno == EAGAIN);
    EXPECT(ls_commit(heap) == -1 && errno == EAGAIN && get(second) == 1);
}

static void only_a_change_to_what_was_read_conflicts(void) {
    open_with_two();
    EXPECT(ls_begin_isolated(heap) == 0 && get(first + 8) == 0);
    meanwhile(add_to_both);
    EXPECT(get(second + 8) == 0 && ls_write(heap, first + 8, "x", 1) == 0);
    meanwhile(add_to_both);
    meanwhile(pack_heap);
    EXPECT(ls_commit(heap) == 0 && get(first) == 2 && get(first + 8) == 'x');
}

static void a_freed_object_is_neither_written_nor_freed_again(void) {
    open_heap(MIB);
    for (int frees = 0; frees < 2; frees++) {
        first = make(16);
        EXPECT(ls_begin_isolated(heap) == 0);
        EXPECT((frees ? ls_free(heap, first) : ls_write(heap, first, "x", 1)) == 0);
        meanwhile(free_first);
        EXPECT(ls_commit(heap) == -1 && errno == EAGAIN);
    }
}

/* Its first run meets a conflict in a read, and its second in the commit. */
static int double_first(struct ls_heap *own, void *runs) {
    int run = ++*(int *)runs;
    uint64_t word = 2 * get(first);
    if (run == 1) {
        meanwhile(add_to_both);
    }
    int result = ls_write(own, second, &word, sizeof word);
    if (run == 2) {
        meanwhile(add_to_both);
    }
    return result;
}

static int give_up(struct ls_heap *own, void *object) {
    *(uint64_t *)object = ls_alloc(own, 8);
    errno = EPERM;
    return 7;
}

static void a_body_is_repeated_until_it_commits_or_gives_up(void) {
    int runs = 0;
    uint64_t object;
    open_with_two();
    EXPECT(ls_transact(heap, double_first, &runs) == 0 && runs == 3 && get(second) == 4);
    EXPECT(ls_transact(heap, give_up, &object) == 7 && errno == EPERM);
    EXPECT(object != 0 && ls_size(heap, object) == 0);
    EXPECT(ls_begin(heap) == 0 && ls_transact(heap, give_up, &object) == -1 && errno == EINVAL);
    ls_abort(heap);
}

/* `first` is a table of accounts. Each change to a balance moves it to a new object. */
static int add_to_account(size_t number, int64_t amount) {
    uint64_t slot = first + number * LS_WORD_BYTES;
    uint64_t account;
    int64_t balance;
    if (ls_read(heap, slot, &account, sizeof account) != 0 ||
        ls_read(heap, account, &balance, sizeof balance) != 0 || ls_free(heap, account) != 0) {
        return -1;
    }
    balance += amount;
    account = ls_alloc(heap, 700);
    EXPECT(ls_write(heap, account, &balance, sizeof balance) == 0);
    return ls_write(heap, slot, &account, sizeof account);
}

static int transfer(struct ls_heap *own, void *random) {
    (void)own;
    int64_t amount = (int64_t)(next_random(random) % 100);
    int result = add_to_account(next_random(random) % ACCOUNTS, -amount);
    return result != 0 ? result : add_to_account(next_random(random) % ACCOUNTS, amount);
}

/* Checks the sum even in a run that could not have committed. */
static int audit(struct ls_heap *own, void *unused) {
    uint64_t accounts[ACCOUNTS];
    int64_t sum = 0;
    int result = ls_read(own, first, accounts, sizeof accounts);
    (void)unused;
    for (size_t index = 0; result == 0 && index < ACCOUNTS; index++) {
        int64_t balance = 0;
        result = ls_read(own, accounts[index], &balance, sizeof balance);
        sum += balance;
    }
    EXPECT(result == 0 ? sum == ACCOUNTS * BALANCE : errno == EAGAIN);
    return result;
}

static void *trade(void *seed) {
    uint64_t random = (uintptr_t)seed;
    for (int round = 0; round < TRANSFERS; round++) {
        EXPECT(ls_transact(heap, transfer, &random) == 0 && ls_transact(heap, audit, NULL) == 0);
    }
    return NULL;
}

static void racing_transfers_keep_their_sum(void) {
    pthread_t threads[THREADS];
    open_with(MIB, (struct ls_options){.clean_period = 50, .clean_percent = 60});
    first = make(ACCOUNTS * LS_WORD_BYTES);
    for (size_t index = 0; index < ACCOUNTS; index++) {
        put(first + index * LS_WORD_BYTES, make(8));
        put(get(first + index * LS_WORD_BYTES), BALANCE);
    }
    for (uintptr_t index = 0; index < THREADS; index++) {
        threads[index] = start_thread(trade, (void *)index);
    }
    for (size_t index = 0; index < THREADS; index++) {
        join_thread(threads[index]);
    }
    reopen();
    EXPECT(ls_transact(heap, audit, NULL) == 0);
    EXPECT(ls_statistics(heap).live_bytes == ACCOUNTS * (700 + LS_WORD_BYTES));
}

const struct test_case isolation_cases[] = {
    TEST_CASE(a_lost_update_is_refused),
    TEST_CASE(half_of_a_commit_is_never_seen),
    TEST_CASE(only_a_change_to_what_was_read_conflicts),
    TEST_CASE(a_freed_object_is_neither_written_nor_freed_again),
    TEST_CASE(a_body_is_repeated_until_it_commits_or_gives_up),
    TEST_CASE(racing_transfers_keep_their_sum),
    {NULL, NULL}};
