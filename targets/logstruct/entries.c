#include "entries.h"

#include <string.h>

#include "layout.h"
#include "needed.h"

enum {
    FIRST_ROOM = 8
};

size_t ls_entries_seek(const struct ls_entries *list, uint64_t home) {
    size_t low = 0;
    size_t high = list->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (list->items[middle].home < home) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

char *ls_entries_insert(struct ls_entries *list, size_t index, uint64_t home, uint64_t length) {
    if (list->count == list->room) {
        list->room = list->room ? 2 * list->room : FIRST_ROOM;
        list->items = ls_needed(realloc(list->items, list->room * sizeof *list->items));
    }
    struct ls_entry *entry = &list->items[index];
    memmove(entry + 1, entry, (list->count - index) * sizeof *entry);
    list->count++;
    char *data = ls_needed(calloc(1, length ? length : 1));
    *entry = (struct ls_entry){.home = home, .length = length, .data = data};
    return data;
}

void ls_entries_remove(struct ls_entries *list, size_t index, size_t count) {
    if (count == 0) {
        return;
    }
    struct ls_entry *first = &list->items[index];
    for (size_t removed = 0; removed < count; removed++) {
        free(first[removed].data);
    }
    list->count -= count;
    memmove(first, first + count, (list->count - index) * sizeof *first);
}

static uint64_t end_of(const struct ls_entry *entry) {
    return entry->home + entry->length;
}

void ls_entries_merge(struct ls_entries *list, uint64_t home, const char *from, uint64_t length) {
    uint64_t piece = ls_piece_home(home);
    uint64_t start = home;
    uint64_t end = home + length;
    size_t first = ls_entries_seek(list, home);
    if (first > 0 && list->items[first - 1].home >= piece &&
        end_of(&list->items[first - 1]) >= home) {
        first--;
        start = list->items[first].home;
    }
    size_t past = ls_entries_seek(list, ls_piece_home(end) == piece ? end + 1 : end);
    if (past > first && end_of(&list->items[past - 1]) > end) {
        end = end_of(&list->items[past - 1]);
    }
    char *data = ls_entries_insert(list, past, start, end - start);
    for (size_t index = first; index < past; index++) {
        const struct ls_entry *old = &list->items[index];
        memcpy(data + (old->home - start), old->data, old->length);
    }
    memcpy(data + (home - start), from, length);
    ls_entries_remove(list, first, past - first);
}

void ls_entries_clear(struct ls_entries *list) {
    ls_entries_remove(list, 0, list->count);
}

void ls_entries_destroy(struct ls_entries *list) {
    ls_entries_clear(list);
    free(list->items);
}
