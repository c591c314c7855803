/* Connects cowtree to crashtest. Each "put KEY VALUE", "get KEY" or "delete KEY" is run as one
 * transaction. */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cowtree.h"
#include "crashtest_structure.h"

/* A node is two lines and holds four entries, so that a dozen keys can make three levels. */
enum {
    PAGE_BYTES = 128,
    ENTRY_BYTES = 28
};

static void require(bool holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "cowtree: %s\n", what);
        abort();
    }
}

int ct_open(const char *dir, size_t size) {
    struct cow_geometry geometry = {(uint32_t)(size / PAGE_BYTES), PAGE_BYTES, ENTRY_BYTES};
    return (int)cow_open(dir, geometry);
}

void ct_close(void) {
    cow_close();
}

static struct cow_bytes take_word(struct cow_bytes *text) {
    const char *start = text->data;
    const char *space = memchr(start, ' ', text->size);
    size_t length = space != NULL ? (size_t)(space - start) : text->size;
    size_t taken = space != NULL ? length + 1 : length;
    *text = (struct cow_bytes){start + taken, text->size - taken};
    return (struct cow_bytes){start, length};
}

static bool equal(struct cow_bytes left, struct cow_bytes right) {
    return left.size == right.size && memcmp(left.data, right.data, left.size) == 0;
}

static bool is(struct cow_bytes word, const char *expected) {
    return equal(word, (struct cow_bytes){expected, strlen(expected)});
}

/* A dump only steps forward. Here a seek must find the key just if it is there, and a step back
 * from wherever the seek ends must find another key or none. */
static void check_cursor(struct cow_transaction *transaction, struct cow_bytes key, bool present) {
    struct cow_cursor *cursor;
    require(cow_cursor_open(transaction, &cursor) == COW_OK, "a cursor did not open");
    struct cow_bytes found = key;
    struct cow_bytes value;
    bool hit = cow_cursor_get(cursor, COW_SEEK, &found, &value) == COW_OK && equal(found, key);
    require(hit == present, "a seek disagrees with the operation");
    hit = cow_cursor_get(cursor, COW_PREVIOUS, &found, &value) == COW_OK && equal(found, key);
    require(!hit, "a step back stayed on its key");
    cow_cursor_close(cursor);
}

/* A get's value is valid only until the transaction's next call, so it is given at once. */
static void answer(enum cow_status status, struct cow_bytes value) {
    if (status == COW_OK) {
        crashtest_answer("ok ", strlen("ok "));
        crashtest_answer(value.data, value.size);
    } else {
        crashtest_answer("not found", strlen("not found"));
    }
}

void ct_apply(const char *operation, size_t size) {
    struct cow_bytes rest = {operation, size};
    struct cow_bytes verb = take_word(&rest);
    struct cow_bytes key = take_word(&rest);
    struct cow_transaction *transaction;
    bool reads = is(verb, "get");
    enum cow_status status = reads ? cow_begin_read(&transaction) : cow_begin_write(&transaction);
    require(status == COW_OK, "a transaction did not begin");
    if (reads) {
        status = cow_get(transaction, key, &rest);
    } else if (is(verb, "put")) {
        status = cow_put(transaction, key, rest);
    } else {
        require(is(verb, "delete"), "the operation is unknown");
        status = cow_delete(transaction, key);
    }
    require(status == COW_OK || status == COW_NOT_FOUND, "an operation failed");
    answer(status, reads ? rest : (struct cow_bytes){0});
    check_cursor(transaction, key, status == COW_OK && !is(verb, "delete"));
    cow_commit(transaction);
}

void ct_dump(void (*write)(const void *bytes, size_t size)) {
    struct cow_transaction *reader;
    struct cow_cursor *cursor;
    require(cow_begin_read(&reader) == COW_OK, "a transaction did not begin");
    require(cow_cursor_open(reader, &cursor) == COW_OK, "a cursor did not open");
    struct cow_bytes key;
    struct cow_bytes value;
    enum cow_status status = cow_cursor_get(cursor, COW_FIRST, &key, &value);
    for (; status == COW_OK; status = cow_cursor_get(cursor, COW_NEXT, &key, &value)) {
        write(key.data, key.size);
        write(" ", 1);
        write(value.data, value.size);
        write("\n", 1);
    }
    require(status == COW_NOT_FOUND, "the cursor failed");
    cow_cursor_close(cursor);
    cow_abort(reader);
}

void ct_get(const char *operation, size_t size, void (*write)(const void *bytes, size_t size)) {
    struct cow_bytes rest = {operation, size};
    take_word(&rest);
    struct cow_transaction *reader;
    struct cow_bytes value;
    require(cow_begin_read(&reader) == COW_OK, "a transaction did not begin");
    if (cow_get(reader, take_word(&rest), &value) == COW_OK) {
        write(value.data, value.size);
    }
    cow_abort(reader);
}

const char *ct_check(void) {
    struct cow_census census;
    return cow_check(&census);
}

size_t ct_lost(void) {
    struct cow_census census;
    require(cow_check(&census) == NULL, "the pages of a damaged store cannot be counted");
    return census.lost_pages;
}
