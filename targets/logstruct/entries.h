/* Lists of log entries, held in volatile memory until their transaction commits. */
#ifndef LOGSTRUCT_ENTRIES_H
#define LOGSTRUCT_ENTRIES_H

#include <stddef.h>
#include <stdint.h>

struct ls_entry {
    uint64_t home;
    uint64_t length;
    char *data;        /* owned by the list */
    uint64_t position; /* of the data, once it is in a log */
    uint64_t rest;     /* if it was split, the position of the data after head_length; else 0 */
    uint64_t head_length;
};

/* A transaction keeps its lists sorted by home. Only ls_entries_insert needs no order. */
struct ls_entries {
    struct ls_entry *items;
    size_t count;
    size_t room;
};

/* The index of the first entry at or after `home`. */
size_t ls_entries_seek(const struct ls_entries *list, uint64_t home);

/* Inline, since most lists that are searched are empty. */
static inline struct ls_entry *ls_entries_find(const struct ls_entries *list, uint64_t home) {
    size_t count = list->count;
    size_t index = count != 0 ? ls_entries_seek(list, home) : 0;
    return index < count && list->items[index].home == home ? &list->items[index] : NULL;
}

/* Returns the new entry's data, which is zero. */
char *ls_entries_insert(struct ls_entries *list, size_t index, uint64_t home, uint64_t length);
void ls_entries_remove(struct ls_entries *list, size_t index, size_t count);

/* Group update: add a write within one piece, merged with those there that it meets or overlaps. */
void ls_entries_merge(struct ls_entries *list, uint64_t home, const char *from, uint64_t length);

void ls_entries_clear(struct ls_entries *list);
void ls_entries_destroy(struct ls_entries *list);

#endif
