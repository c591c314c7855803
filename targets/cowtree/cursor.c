/* Cursors, which step through the keys in order. A cursor remembers its path from the root, because
 * leaves are not linked to each other: copying one would then mean copying them all. */
#include <stdlib.h>
#include <string.h>

#include "node.h"
#include "value.h"

struct cow_cursor {
    struct cow_transaction *transaction;
    bool has_place;
    bool path_is_kept; /* it leads to `key`, unless the transaction has changed the tree since */
    uint64_t changes;
    struct cow_path path;
    size_t key_bytes;
    unsigned char key[COW_MAX_ENTRY_BYTES];
};

enum cow_status cow_cursor_open(struct cow_transaction *transaction, struct cow_cursor **cursor) {
    *cursor = calloc(1, sizeof **cursor);
    if (*cursor == NULL) {
        return COW_NO_MEMORY;
    }
    (*cursor)->transaction = transaction;
    return COW_OK;
}

void cow_cursor_close(struct cow_cursor *cursor) {
    free(cursor);
}

static void descend_to_edge(struct cow_path *path, uint32_t number, bool first) {
    for (unsigned level = cow_page(number)->level + 1U; level-- > 0;) {
        path->nodes[level] = cow_page(number);
        path->indexes[level] = first ? 0 : path->nodes[level]->count - 1U;
        number = cow_path_entry(path, level)->page;
    }
}

static bool go_to_edge(struct cow_path *path, uint32_t root, bool first) {
    if (root == COW_NO_PAGE) {
        return false;
    }
    path->depth = cow_page(root)->level + 1U;
    descend_to_edge(path, root, first);
    return true;
}

static bool step(struct cow_path *path, bool forward) {
    for (unsigned level = 0; level < path->depth; level++) {
        unsigned index = path->indexes[level];
        if (forward ? index + 1 < path->nodes[level]->count : index > 0) {
            path->indexes[level] = forward ? index + 1 : index - 1;
            if (level > 0) {
                descend_to_edge(path, cow_path_entry(path, level)->page, forward);
            }
            return true;
        }
    }
    return false;
}

/* From the place of a key that may be missing, go to the first entry that is not below it. */
static bool settle(struct cow_path *path) {
    return path->depth > 0 && (path->indexes[0] < path->nodes[0]->count || step(path, true));
}

static bool go_to_neighbour(struct cow_cursor *cursor, bool forward) {
    struct cow_path *path = &cursor->path;
    uint32_t root = cursor->transaction->meta.root;
    if (!cursor->has_place) {
        return go_to_edge(path, root, forward);
    }
    bool on_key = (cursor->path_is_kept && cursor->changes == cursor->transaction->changes) ||
                  cow_path_find(path, root, (struct cow_bytes){cursor->key, cursor->key_bytes});
    return forward && !on_key ? settle(path) : step(path, forward);
}

static enum cow_status go(struct cow_cursor *cursor, enum cow_move move,
                          const struct cow_bytes *key) {
    uint32_t root = cursor->transaction->meta.root;
    bool found;
    if (move == COW_FIRST || move == COW_LAST) {
        found = go_to_edge(&cursor->path, root, move == COW_FIRST);
    } else if (move == COW_NEXT || move == COW_PREVIOUS) {
        found = go_to_neighbour(cursor, move == COW_NEXT);
    } else if (move == COW_SEEK && cow_is_key(*key)) {
        found = cow_path_find(&cursor->path, root, *key) || settle(&cursor->path);
    } else {
        return COW_BAD_ARGUMENT;
    }
    return found ? COW_OK : COW_NOT_FOUND;
}

enum cow_status cow_cursor_get(struct cow_cursor *cursor, enum cow_move move, struct cow_bytes *key,
                               struct cow_bytes *value) {
    enum cow_status status = go(cursor, move, key);
    if (status == COW_OK) {
        status = cow_value_read(cursor->transaction, cow_path_entry(&cursor->path, 0), value);
    }
    cursor->path_is_kept = status == COW_OK;
    if (status == COW_OK) {
        *key = cow_key(cow_path_entry(&cursor->path, 0));
        memcpy(cursor->key, key->data, key->size);
        cursor->key_bytes = key->size;
        cursor->has_place = true;
        cursor->changes = cursor->transaction->changes;
    }
    return status;
}
