/* cowtree against an array of values, under random transactions, snapshots and cursor moves. */
#include "cowtree_support.h"

enum {
    KEYS = 200,
    NOWHERE = -1,
    LONGEST_VALUE = 700,
    PHASE_TRANSACTIONS = 250,
    PHASES = 4
};

/* A value is a stretch of `noise`. Its data is NULL if the key is missing. */
struct model {
    struct cow_bytes values[KEYS];
};

static unsigned char noise[2 * LONGEST_VALUE];
static uint64_t seed = 1;

static unsigned below(unsigned limit) {
    return next_random(&seed) % limit;
}

static int first_present(const struct model *model, int from, int direction) {
    for (int number = from; number >= 0 && number < KEYS; number += direction) {
        if (model->values[number].data != NULL) {
            return number;
        }
    }
    return NOWHERE;
}

static int destination(const struct model *model, enum cow_move move, int place, int sought) {
    if (move == COW_FIRST || move == COW_NEXT) {
        return first_present(model, move == COW_FIRST ? 0 : place + 1, 1);
    }
    if (move == COW_SEEK) {
        return first_present(model, sought, 1);
    }
    return first_present(model, move == COW_LAST || place == NOWHERE ? KEYS - 1 : place - 1, -1);
}

static bool move_both(struct cow_cursor *cursor, const struct model *model, enum cow_move move,
                      int *place) {
    int sought = (int)below(KEYS);
    int expected = destination(model, move, *place, sought);
    struct cow_bytes key = key_of(sought);
    struct cow_bytes value;
    enum cow_status status = cow_cursor_get(cursor, move, &key, &value);
    EXPECT(status == (expected == NOWHERE ? COW_NOT_FOUND : COW_OK));
    if (status == COW_OK) {
        EXPECT(same(key, key_of(expected)) && same(value, model->values[expected]));
        *place = expected;
    }
    return status == COW_OK;
}

static void expect_contents(struct cow_transaction *transaction, const struct model *model) {
    struct cow_cursor *cursor;
    EXPECT(cow_cursor_open(transaction, &cursor) == COW_OK);
    enum cow_move move = below(2) ? COW_NEXT : COW_PREVIOUS;
    int place = NOWHERE;
    while (move_both(cursor, model, move, &place)) {
    }
    cow_cursor_close(cursor);
}

static void expect_value(struct cow_transaction *transaction, const struct model *model,
                         unsigned number) {
    struct cow_bytes value;
    enum cow_status status = cow_get(transaction, key_of(number), &value);
    EXPECT(status == (model->values[number].data != NULL ? COW_OK : COW_NOT_FOUND));
    EXPECT(status != COW_OK || same(value, model->values[number]));
}

static void change_both(struct cow_transaction *writer, struct model *model, unsigned number,
                        bool puts) {
    struct cow_bytes *value = &model->values[number];
    if (puts) {
        value->data = noise + below(LONGEST_VALUE);
        value->size = below(below(3) ? 20 : LONGEST_VALUE);
        EXPECT(cow_put(writer, key_of(number), *value) == COW_OK);
    } else {
        EXPECT(cow_delete(writer, key_of(number)) == (value->data ? COW_OK : COW_NOT_FOUND));
        value->data = NULL;
    }
}

static void transact(struct model *committed, bool growing) {
    struct model model = *committed;
    struct cow_transaction *writer = begin_write();
    struct cow_cursor *cursor;
    EXPECT(cow_cursor_open(writer, &cursor) == COW_OK);
    int place = NOWHERE;
    for (unsigned left = below(16); left > 0; left--) {
        unsigned number = place != NOWHERE && below(3) == 0 ? (unsigned)place : below(KEYS);
        change_both(writer, &model, number, growing && below(4) > 0);
        expect_value(writer, &model, below(KEYS));
        move_both(cursor, &model, (enum cow_move)below(COW_SEEK + 1), &place);
        move_both(cursor, &model, below(2) ? COW_NEXT : COW_PREVIOUS, &place);
    }
    cow_cursor_close(cursor);
    if (below(8) == 0) {
        cow_abort(writer);
    } else {
        cow_commit(writer);
        *committed = model;
    }
}

/* Returns the greatest depth. */
static size_t run_phase(struct model *model, bool growing) {
    size_t deepest = 0;
    struct model snapshot = *model;
    struct cow_transaction *reader = begin_read();
    for (unsigned round = 0; round < PHASE_TRANSACTIONS; round++) {
        transact(model, growing);
        size_t depth = sound_census().depth;
        deepest = depth > deepest ? depth : deepest;
        if (below(10) == 0) {
            expect_contents(reader, &snapshot);
            cow_abort(reader);
            reader = begin_read();
            snapshot = *model;
        }
    }
    expect_contents(reader, &snapshot);
    cow_abort(reader);
    return deepest;
}

static void agree(struct cow_geometry geometry, size_t least_depth) {
    for (size_t index = 0; index < sizeof noise; index++) {
        noise[index] = (unsigned char)below(256);
    }
    struct model model = {0};
    for (unsigned phase = 0; phase < PHASES; phase++) {
        bool growing = phase % 2 == 0;
        EXPECT(cow_open(directory, geometry) == COW_OK);
        EXPECT(run_phase(&model, growing) >= least_depth);
        EXPECT(growing || sound_census().depth <= 1);
        cow_close();
    }
}

/* Few enough pages that the free list goes round its ring several times. */
static void four_entries_a_node(void) {
    agree((struct cow_geometry){.pages = 2048, .page_bytes = 128, .entry_bytes = 28}, 4);
}

static void seven_entries_a_node(void) {
    agree((struct cow_geometry){.pages = 4096, .page_bytes = 128, .entry_bytes = 16}, 3);
}

static void system_pages(void) {
    agree((struct cow_geometry){.pages = 1024, .page_bytes = 4096, .entry_bytes = 64}, 2);
}

const struct test_case model_cases[] = {
    TEST_CASE(four_entries_a_node),
    TEST_CASE(seven_entries_a_node),
    TEST_CASE(system_pages),
    {NULL, NULL},
};
