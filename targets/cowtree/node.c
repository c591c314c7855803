#include "node.h"

#include <string.h>

bool cow_is_key(struct cow_bytes key) {
    return key.data != NULL && key.size > 0 && key.size <= cow_entry_room();
}

int cow_compare(struct cow_bytes left, struct cow_bytes right) {
    int order = memcmp(left.data, right.data, left.size < right.size ? left.size : right.size);
    return order != 0 ? order : (left.size > right.size) - (left.size < right.size);
}

void cow_entry_set(struct cow_entry *entry, struct cow_bytes key, uint32_t page) {
    entry->page = page;
    entry->value_bytes = 0;
    entry->key_bytes = (uint16_t)key.size;
    memcpy(entry->bytes, key.data, key.size);
    memset(entry->bytes + key.size, 0, cow_entry_room() - key.size);
}

static size_t bytes_of(unsigned entries) {
    return (size_t)entries * cow_store.geometry.entry_bytes;
}

void cow_node_insert(struct cow_page *node, unsigned index, const struct cow_entry *entries,
                     unsigned count) {
    memmove(cow_entry(node, index + count), cow_entry(node, index), bytes_of(node->count - index));
    memcpy(cow_entry(node, index), entries, bytes_of(count));
    node->count += count;
}

void cow_node_remove(struct cow_page *node, unsigned index) {
    node->count--;
    memmove(cow_entry(node, index), cow_entry(node, index + 1), bytes_of(node->count - index));
}

static unsigned count_not_above(struct cow_page *node, struct cow_bytes key) {
    unsigned low = 0;
    unsigned high = node->count;
    while (low < high) {
        unsigned middle = (low + high) / 2;
        if (cow_compare(cow_key(cow_entry(node, middle)), key) <= 0) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

bool cow_path_find(struct cow_path *path, uint32_t root, struct cow_bytes key) {
    if (root == COW_NO_PAGE) {
        path->depth = 0;
        return false;
    }
    struct cow_page *node = cow_page(root);
    path->depth = node->level + 1U;
    for (unsigned level = node->level; level > 0; level--) {
        path->nodes[level] = node;
        path->indexes[level] = count_not_above(node, key) - 1;
        node = cow_page(cow_path_entry(path, level)->page);
    }
    unsigned count = count_not_above(node, key);
    bool found = count > 0 && cow_compare(cow_key(cow_entry(node, count - 1)), key) == 0;
    path->nodes[0] = node;
    path->indexes[0] = found ? count - 1 : count;
    return found;
}
