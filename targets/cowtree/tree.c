/* Get, put and delete. A change first reserves all the pages that it could need, so that it cannot
 * fail half way. It then copies the path to its leaf, and splits or merges nodes from the leaf
 * upwards. */
#include <string.h>

#include "node.h"
#include "pages.h"
#include "value.h"

/* Each level is copied and may split, and a new root may go on top. */
static size_t pages_to_insert(unsigned depth) {
    return 2 * (size_t)depth + 1;
}

/* Each level is copied, and so may a sibling be. */
static size_t pages_to_delete(unsigned depth) {
    return 2 * (size_t)depth;
}

static void touch_path(struct cow_transaction *writer, struct cow_path *path) {
    uint32_t *link = &writer->meta.root;
    for (unsigned level = path->depth; level-- > 0;) {
        path->nodes[level] = cow_pages_touch(writer, link);
        link = &cow_path_entry(path, level)->page;
    }
    writer->changes++;
}

enum cow_status cow_get(struct cow_transaction *transaction, struct cow_bytes key,
                        struct cow_bytes *value) {
    if (!cow_is_key(key)) {
        return COW_BAD_ARGUMENT;
    }
    struct cow_path path;
    if (!cow_path_find(&path, transaction->meta.root, key)) {
        return COW_NOT_FOUND;
    }
    return cow_value_read(transaction, cow_path_entry(&path, 0), value);
}

/* Insert into a full node. Afterwards `entry` is the one that the parent needs for the new half. */
static void split(struct cow_transaction *writer, struct cow_page *left, unsigned index,
                  struct cow_entry *entry) {
    uint32_t number = cow_pages_take(writer, left->level);
    struct cow_page *right = cow_page(number);
    unsigned kept = cow_least_entries();
    cow_node_insert(right, 0, cow_entry(left, kept), left->count - kept);
    left->count = (uint16_t)kept;
    if (index <= kept) {
        cow_node_insert(left, index, entry, 1);
    } else {
        cow_node_insert(right, index - kept, entry, 1);
    }
    cow_entry_set(entry, cow_key(cow_entry(right, 0)), number);
}

/* The new root holds the old one, if there was one, and then `entry`. */
static void add_root(struct cow_transaction *writer, unsigned level,
                     const struct cow_entry *entry) {
    uint32_t number = cow_pages_take(writer, (uint16_t)level);
    struct cow_page *root = cow_page(number);
    if (level > 0) {
        cow_entry_set(cow_entry(root, 0), (struct cow_bytes){"", 0}, writer->meta.root);
        root->count = 1;
    }
    cow_node_insert(root, root->count, entry, 1);
    writer->meta.root = number;
}

static void insert(struct cow_transaction *writer, const struct cow_path *path,
                   struct cow_entry *entry) {
    for (unsigned level = 0; level < path->depth; level++) {
        struct cow_page *node = path->nodes[level];
        unsigned index = level == 0 ? path->indexes[0] : path->indexes[level] + 1;
        if (node->count < cow_store.capacity) {
            cow_node_insert(node, index, entry, 1);
            return;
        }
        split(writer, node, index, entry);
    }
    add_root(writer, path->depth, entry);
}

enum cow_status cow_put(struct cow_transaction *transaction, struct cow_bytes key,
                        struct cow_bytes value) {
    if (!transaction->writes) {
        return COW_READ_ONLY;
    }
    if (!cow_is_key(key) || value.size > UINT32_MAX || (value.data == NULL && value.size > 0)) {
        return COW_BAD_ARGUMENT;
    }
    struct cow_path path;
    bool found = cow_path_find(&path, transaction->meta.root, key);
    size_t needed = cow_value_pages(key.size, value.size) + pages_to_insert(path.depth);
    size_t spare = pages_to_delete(path.depth + 1); /* so that a full store can be emptied */
    enum cow_status status = cow_pages_reserve(transaction, needed + spare);
    if (status != COW_OK) {
        return status;
    }
    /* The key and value may lie in the leaf, so they are copied before it changes. */
    union cow_spare_entry pair;
    cow_entry_set(&pair.entry, key, COW_NO_PAGE);
    cow_value_write(transaction, &pair.entry, value);
    touch_path(transaction, &path);
    if (found) {
        cow_value_release(transaction, cow_path_entry(&path, 0));
        memcpy(cow_path_entry(&path, 0), &pair, cow_store.geometry.entry_bytes);
    } else {
        insert(transaction, &path, &pair.entry);
    }
    return COW_OK;
}

/* This and `borrow` work on the children at `index` and just before it. */
static void merge(struct cow_transaction *writer, struct cow_page *parent, unsigned index) {
    struct cow_page *left = cow_pages_touch(writer, &cow_entry(parent, index - 1)->page);
    uint32_t emptied = cow_entry(parent, index)->page;
    struct cow_page *right = cow_page(emptied);
    cow_node_insert(left, left->count, cow_entry(right, 0), right->count);
    cow_pages_release(writer, emptied);
    cow_node_remove(parent, index);
}

static void borrow(struct cow_transaction *writer, struct cow_page *parent, unsigned index) {
    struct cow_entry *separator = cow_entry(parent, index);
    struct cow_page *left = cow_pages_touch(writer, &cow_entry(parent, index - 1)->page);
    struct cow_page *right = cow_pages_touch(writer, &separator->page);
    if (left->count < right->count) {
        cow_node_insert(left, left->count, cow_entry(right, 0), 1);
        cow_node_remove(right, 0);
    } else {
        cow_node_insert(right, 0, cow_entry(left, left->count - 1U), 1);
        left->count--;
    }
    cow_entry_set(separator, cow_key(cow_entry(right, 0)), separator->page);
}

static void refill_child(struct cow_transaction *writer, struct cow_page *parent, unsigned child) {
    unsigned index = child > 0 ? child : 1;
    unsigned together = cow_page(cow_entry(parent, index - 1)->page)->count +
                        cow_page(cow_entry(parent, index)->page)->count;
    if (together <= cow_store.capacity) {
        merge(writer, parent, index);
    } else {
        borrow(writer, parent, index);
    }
}

static void drop_needless_root(struct cow_transaction *writer) {
    uint32_t old_root = writer->meta.root;
    struct cow_page *root = cow_page(old_root);
    if (root->count == 0 || (root->level > 0 && root->count == 1)) {
        writer->meta.root = root->count == 0 ? COW_NO_PAGE : cow_entry(root, 0)->page;
        cow_pages_release(writer, old_root);
    }
}

enum cow_status cow_delete(struct cow_transaction *transaction, struct cow_bytes key) {
    if (!transaction->writes) {
        return COW_READ_ONLY;
    }
    if (!cow_is_key(key)) {
        return COW_BAD_ARGUMENT;
    }
    struct cow_path path;
    if (!cow_path_find(&path, transaction->meta.root, key)) {
        return COW_NOT_FOUND;
    }
    enum cow_status status = cow_pages_reserve(transaction, pages_to_delete(path.depth));
    if (status != COW_OK) {
        return status;
    }
    touch_path(transaction, &path);
    cow_value_release(transaction, cow_path_entry(&path, 0));
    cow_node_remove(path.nodes[0], path.indexes[0]);
    for (unsigned level = 1;
         level < path.depth && path.nodes[level - 1]->count < cow_least_entries(); level++) {
        refill_child(transaction, path.nodes[level], path.indexes[level]);
    }
    drop_needless_root(transaction);
    return COW_OK;
}
