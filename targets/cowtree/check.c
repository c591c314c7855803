/* Checks a store against the invariants in layout.h. The store may be damaged, so each page number
 * is checked before it is followed. */
#include "check.h"

#include <stdlib.h>

#include "atlas.h"
#include "node.h"
#include "value.h"

struct walk {
    const struct cow_meta *meta;
    bool *seen; /* by page number */
    struct cow_census *census;
};

/* What a node's parent requires of it. */
struct bounds {
    unsigned level;
    unsigned least_entries;
    uint64_t newest;
    struct cow_bytes low;
    struct cow_bytes high; /* empty at the right edge */
};

const char *cow_check_metas(void) {
    const struct cow_meta *metas = cow_store.base->metas;
    const struct cow_meta *meta = cow_active_meta();
    if (meta != &metas[meta->version % COW_META_PAGES] ||
        metas[(meta->version + 1) % COW_META_PAGES].version + 1 != meta->version) {
        return "the meta pages do not hold successive versions";
    }
    if (meta->last_page > cow_store.geometry.pages || meta->root > meta->last_page) {
        return "the root or the bump pointer is out of range";
    }
    if (meta->free_head > meta->free_tail || meta->free_tail - meta->free_head > meta->last_page) {
        return "the free list has an impossible length";
    }
    return NULL;
}

static const char *claim(struct walk *walk, uint64_t number) {
    if (number == COW_NO_PAGE || number > walk->meta->last_page) {
        return "a page number is out of range";
    }
    if (walk->seen[number]) {
        return "a page is used twice";
    }
    walk->seen[number] = true;
    return NULL;
}

static const char *claim_for_tree(struct walk *walk, uint32_t number, unsigned level,
                                  uint64_t newest) {
    const char *problem = claim(walk, number);
    if (problem != NULL) {
        return problem;
    }
    walk->census->tree_pages++;
    const struct cow_page *page = cow_page(number);
    if (page->version < COW_FIRST_VERSION) {
        return "a page of the tree was never written";
    }
    if (page->version > newest) {
        return "a page is newer than what points to it";
    }
    return page->level == level ? NULL : "a page is at the wrong level";
}

static const char *check_value(struct walk *walk, const struct cow_entry *entry, uint64_t newest) {
    size_t left = cow_value_pages(entry->key_bytes, entry->value_bytes) ? entry->value_bytes : 0;
    uint32_t number = entry->page;
    while (left > 0) {
        const char *problem = claim_for_tree(walk, number, COW_OVERFLOW_LEVEL, newest);
        if (problem != NULL) {
            return problem;
        }
        const struct cow_page *page = cow_page(number);
        if (page->count != (left < cow_body_bytes() ? left : cow_body_bytes())) {
            return "an overflow page has the wrong length";
        }
        left -= page->count;
        number = page->next;
    }
    walk->census->keys++;
    return number == COW_NO_PAGE ? NULL : "a value has too many pages";
}

static const char *check_keys(struct cow_page *node, const struct bounds *bounds) {
    struct cow_bytes previous = bounds->low;
    for (unsigned index = 0; index < node->count; index++) {
        struct cow_bytes key = cow_key(cow_entry(node, index));
        if (key.size > cow_entry_room() || (key.size == 0 && node->level == 0)) {
            return "a key has an impossible length";
        }
        int order = cow_compare(previous, key);
        if (index == 0 && node->level > 0 && order != 0) {
            return "a branch does not start with its parent's key";
        }
        if (order > 0 || (order == 0 && index > 0)) {
            return "keys are out of order";
        }
        previous = key;
    }
    bool below = bounds->high.size == 0 || cow_compare(previous, bounds->high) < 0;
    return below ? NULL : "a key belongs in a later node";
}

static struct bounds bounds_of_child(struct cow_page *node, unsigned index, struct cow_bytes high) {
    return (struct bounds){
        .level = node->level - 1U,
        .least_entries = cow_least_entries(),
        .newest = node->version,
        .low = cow_key(cow_entry(node, index)),
        .high = index + 1 < node->count ? cow_key(cow_entry(node, index + 1)) : high,
    };
}

static const char *check_node(struct walk *walk, uint32_t number, const struct bounds *bounds) {
    const char *problem = claim_for_tree(walk, number, bounds->level, bounds->newest);
    if (problem != NULL) {
        return problem;
    }
    struct cow_page *node = cow_page(number);
    if (node->count < bounds->least_entries || node->count > cow_store.capacity) {
        return "a node has too few or too many entries";
    }
    problem = check_keys(node, bounds);
    for (unsigned index = 0; problem == NULL && index < node->count; index++) {
        if (bounds->level == 0) {
            problem = check_value(walk, cow_entry(node, index), node->version);
        } else {
            struct bounds child = bounds_of_child(node, index, bounds->high);
            problem = check_node(walk, cow_entry(node, index)->page, &child);
        }
    }
    return problem;
}

static const char *check_tree(struct walk *walk) {
    if (walk->meta->root == COW_NO_PAGE) {
        return NULL;
    }
    const struct cow_page *root = cow_page(walk->meta->root);
    if (root->level >= COW_MAX_DEPTH) {
        return "the root is not a node";
    }
    walk->census->depth = root->level + 1U;
    struct bounds bounds = {
        .level = root->level,
        .least_entries = root->level > 0 ? 2 : 1,
        .newest = walk->meta->version,
        .low = {"", 0},
        .high = {"", 0},
    };
    return check_node(walk, walk->meta->root, &bounds);
}

static const char *check_free_list(struct walk *walk) {
    const struct cow_meta *meta = walk->meta;
    uint64_t previous = COW_FIRST_VERSION;
    for (uint64_t position = meta->free_head; position < meta->free_tail; position++) {
        struct cow_free_slot slot = *cow_free_slot(position);
        if (slot.freed_by < previous || slot.freed_by > meta->version) {
            return "the free list is not in order of version";
        }
        const char *problem = claim(walk, slot.page);
        if (problem != NULL) {
            return problem;
        }
        previous = slot.freed_by;
        walk->census->free_pages++;
    }
    return NULL;
}

static const char *check_pages(struct cow_census *census) {
    struct walk walk = {.meta = cow_active_meta(), .census = census};
    walk.seen = calloc((size_t)walk.meta->last_page + 1, sizeof *walk.seen);
    if (walk.seen == NULL) {
        return "there is no memory for the walk";
    }
    const char *problem = check_tree(&walk);
    if (problem == NULL) {
        problem = check_free_list(&walk);
    }
    census->lost_pages = walk.meta->last_page - census->tree_pages - census->free_pages;
    free(walk.seen);
    return problem;
}

const char *cow_check(struct cow_census *census) {
    *census = (struct cow_census){0};
    if (cow_store.base == NULL) {
        return "no store is open";
    }
    const char *problem = atlas_check();
    if (problem == NULL && atlas_usage().objects != 1) {
        problem = "the base is not the one object of Atlas's heap";
    }
    if (problem == NULL) {
        problem = cow_check_metas();
    }
    return problem != NULL ? problem : check_pages(census);
}
