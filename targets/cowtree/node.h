/* Reads and edits the entries of one node, and finds the path from the root to a key. */
#ifndef COW_NODE_H
#define COW_NODE_H

#include <stdbool.h>

#include "store.h"

/* Room for one entry outside any page. */
union cow_spare_entry {
    struct cow_entry entry;
    unsigned char room[COW_MAX_ENTRY_BYTES];
};

/* Indexed by level, so the leaf comes first. An empty tree has depth 0. */
struct cow_path {
    unsigned depth;
    struct cow_page *nodes[COW_MAX_DEPTH];
    unsigned indexes[COW_MAX_DEPTH];
};

static inline struct cow_entry *cow_entry(struct cow_page *node, unsigned index) {
    return (struct cow_entry *)(node->body + (size_t)index * cow_store.geometry.entry_bytes);
}

static inline struct cow_bytes cow_key(const struct cow_entry *entry) {
    return (struct cow_bytes){entry->bytes, entry->key_bytes};
}

/* What an entry has for its key and its value together. */
static inline size_t cow_entry_room(void) {
    return cow_store.geometry.entry_bytes - offsetof(struct cow_entry, bytes);
}

static inline unsigned cow_least_entries(void) {
    return cow_store.capacity / 2;
}

static inline struct cow_entry *cow_path_entry(const struct cow_path *path, unsigned level) {
    return cow_entry(path->nodes[level], path->indexes[level]);
}

bool cow_is_key(struct cow_bytes key);
int cow_compare(struct cow_bytes left, struct cow_bytes right);

/* Overwrite all of `entry`, leaving it with no value. */
void cow_entry_set(struct cow_entry *entry, struct cow_bytes key, uint32_t page);

/* `entries` lie outside `node`, which has room for them. */
void cow_node_insert(struct cow_page *node, unsigned index, const struct cow_entry *entries,
                     unsigned count);
void cow_node_remove(struct cow_page *node, unsigned index);

/* Find where `key` is or would be inserted, which may be past a leaf's end. True if it is there. */
bool cow_path_find(struct cow_path *path, uint32_t root, struct cow_bytes key);

#endif
