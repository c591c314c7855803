#include "tombstone.h"

#include <string.h>

/* How many tombstones from `first` on can be joined. */
static size_t count_joinable(const struct ls_entries *list, size_t first) {
    uint64_t home = list->items[first].home;
    size_t past = first + 1;
    while (ls_is_grouped(home) && past < list->count &&
           ls_group_home(list->items[past].home) == ls_group_home(home)) {
        past++;
    }
    return past - first;
}

void ls_tombstones_append(struct ls_entries *list, const uint64_t *homes, size_t count) {
    if (count == 1) {
        ls_entries_insert(list, list->count, homes[0], 0);
    } else if (count > 1) {
        uint64_t group = ls_group_home(homes[0]);
        uint64_t slots = 0;
        for (size_t index = 0; index < count; index++) {
            slots |= UINT64_C(1) << (homes[index] - group) / ls_slot_bytes(group);
        }
        memcpy(ls_entries_insert(list, list->count, group, sizeof slots), &slots, sizeof slots);
    }
}

void ls_tombstones_join(struct ls_entries *list) {
    if (list->count < 2) {
        return;
    }
    struct ls_entries joined = {0};
    for (size_t first = 0, count; first < list->count; first += count) {
        uint64_t homes[LS_GROUP_SLOTS];
        count = count_joinable(list, first);
        for (size_t index = 0; index < count; index++) {
            homes[index] = list->items[first + index].home;
        }
        ls_tombstones_append(&joined, homes, count);
    }
    ls_entries_destroy(list);
    *list = joined;
}

size_t ls_tombstone_pieces(const struct ls_entry *tombstone, const char *data,
                           uint64_t homes[LS_GROUP_SLOTS]) {
    uint64_t slots = 1;
    if (tombstone->length != 0) {
        memcpy(&slots, data, sizeof slots);
    }
    size_t count = 0;
    for (; slots != 0; slots &= slots - 1) {
        uint64_t slot = (uint64_t)__builtin_ctzll(slots);
        homes[count++] = tombstone->home + slot * ls_slot_bytes(tombstone->home);
    }
    return count;
}
