/* What the tests of cowtree share. */
#ifndef COWTREE_SUPPORT_H
#define COWTREE_SUPPORT_H

#include <stdbool.h>
#include <string.h>

#include "cases.h"
#include "cowtree.h"

static const struct cow_geometry SMALL = {.pages = 8192, .page_bytes = 128, .entry_bytes = 28};

extern const char *directory;
extern const struct test_case model_cases[];
extern const struct test_case damage_cases[];

static inline struct cow_bytes text(const char *string) {
    return (struct cow_bytes){string, strlen(string)};
}

static inline bool same(struct cow_bytes left, struct cow_bytes right) {
    return left.size == right.size && memcmp(left.data, right.data, left.size) == 0;
}

/* In the order of their numbers, and of two lengths: each even key is a prefix of the next. */
static inline struct cow_bytes key_of(unsigned number) {
    static __thread char key[16];
    snprintf(key, sizeof key, "%04u%s", number / 2, number % 2 ? "+" : "");
    return text(key);
}

static inline struct cow_transaction *begin_read(void) {
    struct cow_transaction *reader;
    EXPECT(cow_begin_read(&reader) == COW_OK);
    return reader;
}

static inline struct cow_transaction *begin_write(void) {
    struct cow_transaction *writer;
    EXPECT(cow_begin_write(&writer) == COW_OK);
    return writer;
}

/* In a transaction of its own. */
static inline enum cow_status put(unsigned number, const char *value) {
    struct cow_transaction *writer = begin_write();
    enum cow_status status = cow_put(writer, key_of(number), text(value));
    cow_commit(writer);
    return status;
}

static inline struct cow_census sound_census(void) {
    struct cow_census census;
    const char *problem = cow_check(&census);
    if (problem != NULL) {
        fprintf(stderr, "%s\n", problem);
    }
    EXPECT(problem == NULL && census.lost_pages == 0);
    return census;
}

static inline uint32_t next_random(uint64_t *state) {
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)(*state >> 33);
}

#endif
