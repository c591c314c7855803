#include "skiplist.h"

#include <stddef.h>

enum {
    BITS_PER_LEVEL = 2 /* a level has a quarter of the nodes of the one below */
};

struct ls_node *ls_list_find(const struct ls_list *list, uint64_t home) {
    for (int level = LS_LEVELS - 1; level >= 0;) {
        struct ls_node *next = __atomic_load_n(&list->next[level], __ATOMIC_ACQUIRE);
        uint64_t found = next != NULL ? next->home : UINT64_MAX;
        if (found == home) {
            return next;
        }
        if (found < home) {
            list = &next->links;
        } else {
            level--;
        }
    }
    return NULL;
}

/* A hash stands in for the coin, so that a run can be repeated and a home keeps its height. */
static int height_of(uint64_t home) {
    int height = 1 + __builtin_clzll(ls_hash(home) | 1) / BITS_PER_LEVEL;
    return height < LS_LEVELS ? height : LS_LEVELS;
}

/* On each level, the link that leads to the first node at or after `home`. */
static void find_links(struct ls_list *list, uint64_t home, struct ls_node **links[LS_LEVELS]) {
    for (int level = LS_LEVELS - 1; level >= 0; level--) {
        struct ls_node *next = list->next[level];
        for (; next != NULL && next->home < home; next = list->next[level]) {
            list = &next->links;
        }
        links[level] = &list->next[level];
    }
}

void ls_list_put(struct ls_list *list, struct ls_node *node) {
    struct ls_node **links[LS_LEVELS];
    uint64_t home = node->home;
    int height = height_of(home);
    find_links(list, home, links);
    for (int level = 0; level < height; level++) {
        struct ls_node *next = *links[level];
        node->links.next[level] = next && next->home == home ? next->links.next[level] : next;
        __atomic_store_n(links[level], node, __ATOMIC_RELEASE);
    }
}

void ls_list_remove(struct ls_list *list, struct ls_node *node) {
    struct ls_node **links[LS_LEVELS];
    find_links(list, node->home, links);
    for (int level = height_of(node->home) - 1; level >= 0; level--) {
        __atomic_store_n(links[level], node->links.next[level], __ATOMIC_RELEASE);
    }
}
