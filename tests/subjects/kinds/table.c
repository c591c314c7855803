/* A table of keys and values as a structure. Each key has two copies of its line, and a word that
 * says which one counts. "add KEY TEXT" appends to a value. -DBUG=... plants a fault. */
#include "crashtest_structure.h"
#include "persist.h"
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum bug {
    NONE,
    SWITCH_NOT_FLUSHED,
    TEXT_NOT_FLUSHED,
    WRITES_IN_PLACE,
    REDOES_LAST_ADD,
    READS_BEFORE_LOCKING,
    STAYS_READ_ONLY,
    FORGETS_DELETED,
    LOSES_ONE_IN_FLIGHT,
    LOSES_LONG_VALUES,
    DUMPS_CONSTANT,
    DUMPS_ADDRESSES
};

#ifndef BUG
#define BUG NONE
#endif

enum {
    KEYS = 64,
    TEXT_BYTES = 576,
    LONG_VALUE = 5
};

struct entry {
    _Alignas(PERSIST_LINE_BYTES) uint64_t current; /* 0 if the key is absent, else 1 or 2 */
    _Alignas(PERSIST_LINE_BYTES) char copies[2][TEXT_BYTES];
};

static struct table {
    uint64_t busy;
    uint64_t lost;
    char last_add[32];
    struct entry entries[KEYS];
} *table;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static bool read_only;

static void store(uint64_t *word, uint64_t value) {
    *word = value;
    persist(word, sizeof *word);
}

static const char *value_of(const struct entry *entry) {
    return entry->current ? entry->copies[entry->current - 1] : "";
}

static void set(struct entry *entry, const char *value) {
    bool in_place = BUG == WRITES_IN_PLACE && entry->current;
    uint64_t next = in_place ? entry->current : entry->current % 2 + 1;
    size_t size = strlen(value) + 1;
    memcpy(entry->copies[next - 1], value, size);
    if (BUG != TEXT_NOT_FLUSHED) {
        persist(entry->copies[next - 1], size); /* the text, before the switch */
    }
    entry->current = next;
    if (BUG != SWITCH_NOT_FLUSHED && (BUG != LOSES_LONG_VALUES || size <= LONG_VALUE)) {
        persist(&entry->current, sizeof entry->current); /* the switch, before returning */
    }
}

static struct entry *entry_for(const char *operation) {
    return &table->entries[atoi(strchr(operation, 'k') + 1) % KEYS];
}

static void compose(char value[TEXT_BYTES], const char *operation) {
    const char *old = operation[0] == 'a' ? value_of(entry_for(operation)) : "";
    size_t length = strlen(old);
    const char *text = strrchr(operation, ' ') + 1;
    memcpy(value, old, length + 1);
    if (length + strlen(text) < TEXT_BYTES) {
        strcpy(value + length, text);
    }
}

int ct_open(const char *dir, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s/table", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || (lseek(file, 0, SEEK_END) == 0 && ftruncate(file, size) != 0)) {
        return -1;
    }
    table = mmap(NULL, sizeof *table, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    if (table == MAP_FAILED) {
        return -1;
    }
#ifdef SURVIVES_KILL_EVICT
    for (int key = 0; key < KEYS; key++) {
        persist_flush_line(&table->entries[key].current);
    }
    persist_fence(); /* the switches that a kill left unflushed, before they are built on */
#endif
    if (BUG == REDOES_LAST_ADD && table->busy) {
        char value[TEXT_BYTES];
        compose(value, table->last_add);
        set(entry_for(table->last_add), value);
        store(&table->busy, 0);
    }
    read_only = BUG == STAYS_READ_ONLY && table->busy;
    return 0;
}

void ct_close(void) {
    munmap(table, sizeof *table);
}

static void change(const char *operation, const char *value) {
    bool marks = BUG == REDOES_LAST_ADD || BUG == STAYS_READ_ONLY || BUG == LOSES_ONE_IN_FLIGHT;
    if (BUG == REDOES_LAST_ADD) {
        strcpy(table->last_add, operation);
        persist_order();
    }
    if (marks) {
        store(&table->busy, 1);
    }
    if (operation[0] == 'd') {
        table->lost += BUG == FORGETS_DELETED;
        store(&entry_for(operation)->current, 0);
    } else {
        set(entry_for(operation), value);
    }
    if (marks) {
        store(&table->busy, 0);
    }
}

void ct_apply(const char *operation, size_t size) {
    char value[TEXT_BYTES];
    if (operation[0] == 'g' || read_only || operation[size] != '\0') {
        return;
    }
    if (BUG == READS_BEFORE_LOCKING) {
        compose(value, operation);
    }
    pthread_mutex_lock(&lock);
    if (BUG != READS_BEFORE_LOCKING) {
        compose(value, operation);
    }
    change(operation, value);
    pthread_mutex_unlock(&lock);
}

#ifndef NO_DUMP
void ct_dump(void (*write)(const void *bytes, size_t size)) {
    for (int key = 0; key < KEYS && BUG != DUMPS_CONSTANT; key++) {
        const struct entry *entry = &table->entries[key];
        if (entry->current) {
            char name[] = {'k', '0' + key / 10, '0' + key % 10, '='};
            write(name, sizeof name);
            write(value_of(entry), strlen(value_of(entry)));
            write(&entry, BUG == DUMPS_ADDRESSES ? sizeof entry : 0);
            write("\n", 1);
        }
    }
}
#endif

size_t ct_lost(void) {
    return BUG == LOSES_ONE_IN_FLIGHT ? table->busy : table->lost;
}
