/* A table with one redo record, which recovery leaves for the first call to replay. A macro adds
 * each optional part of the adapter. With CHECKPOINTS it is a table that is saved as a whole. */
#include "common.h"

#include <crashtest_structure.h>

enum {
    KEYS = 64
};

static struct {
    struct {
        uint64_t key, value, is_valid;
    } redo;
    uint64_t is_open;
    uint64_t lost;
    uint64_t saved_copy;
    _Alignas(64) uint64_t values[2][KEYS];
} *table;

static size_t mapped_bytes;
static int file;
static uint64_t *values;
static bool is_replayed;

static void replay(void) {
    if (table->redo.is_valid) {
        put(&values[table->redo.key], table->redo.value);
        put(&table->redo.is_valid, 0);
    }
    is_replayed = true;
}

#ifdef CHECKPOINTS
static void change(uint64_t key, uint64_t value) {
    values[key] = value;
    if (way_is("saves-at-once")) {
        put(&table->values[table->saved_copy][key], value);
    }
}

void ct_checkpoint(void) {
    uint64_t *copy = table->values[!table->saved_copy];
    memcpy(copy, values, sizeof table->values[0]);
    if (!way_is("unflushed")) {
        persist(copy, sizeof table->values[0]);
    }
    put(&table->saved_copy, !table->saved_copy);
}
#else
/* With "leaves-record", a change returns as soon as its record is durable. */
static void change(uint64_t key, uint64_t value) {
    if (way_is("drops-record") && !is_replayed) {
        put(&table->redo.is_valid, 0);
    } else if (!way_is("overwrites-record") || is_replayed) {
        replay();
    }
    put(&table->redo.key, key);
    put(&table->redo.value, value);
    put(&table->redo.is_valid, 1);
    is_replayed = true;
    if (!way_is("leaves-record")) {
        replay();
    }
    if (way_is("leaks") && !value) {
        put(&table->lost, 1);
    }
}
#endif

int ct_open(const char *dir, size_t size) {
    table = map_file(dir, size, mapped_bytes = size, &file);
    values = table->values[0];
#ifdef CHECKPOINTS
    static uint64_t working[KEYS];
    values = memcpy(working, table->values[table->saved_copy], sizeof working);
#endif
    return 0;
}

void ct_close(void) {
#ifdef CHECKPOINTS
    ct_checkpoint();
#endif
    replay();
    munmap(table, mapped_bytes);
    close(file);
}

void ct_apply(const char *operation, size_t size) {
    uint64_t value;
    int key = key_of(operation, &value);
    if (size && operation[0] != 'g') {
        change(key, value);
    }
}

void ct_dump(void (*write)(const void *bytes, size_t size)) {
    if (!way_is("lazy-dump") || is_replayed) {
        replay();
    }
    for (int key = 0; key < KEYS; key++) {
        write_pair(write, key, values[key]);
    }
}

#ifdef CHECK
const char *ct_check(void) {
    replay();
    return NULL;
}
#endif

#ifdef GET
void ct_get(const char *operation, size_t size, void (*write)(const void *bytes, size_t size)) {
    uint64_t unused;
    int key = key_of(operation, &unused);
    if (!way_is("lazy-get") || is_replayed) {
        replay();
    }
    write_pair(write, key, size ? values[key] : 0);
}
#endif

#ifdef LOST
size_t ct_lost(void) {
    replay();
    return table->lost;
}
#endif
