#include "skiplist.h"

#include <stddef.h>

enum {
    BITS_PER_LEVEL = 2 /* a level has a quarter of the nodes of the one below */
};

/* The last links on `level`, from `links` on, that come before every node ending after `home`. */
static struct ls_list *advance(struct ls_list *links, int level, uint64_t home) {
    struct ls_node *next = links->next[level];
    while (next != NULL && next->home + next->length <= home) {
        links = &next->links;
        next = links->next[level];
    }
    return links;
}

struct ls_node *ls_list_seek(struct ls_list *list, uint64_t home) {
    for (int level = LS_LEVELS - 1; level >= 0; level--) {
        list = advance(list, level, home);
    }
    return list->next[0];
}

/* A hash stands in for the coin, so that a run can be repeated. */
void ls_list_insert(struct ls_list *list, struct ls_node *node) {
    uint64_t home = node->home;
    int top = __builtin_clzll(ls_hash(home) | 1) / BITS_PER_LEVEL;
    for (int level = LS_LEVELS - 1; level >= 0; level--) {
        list = advance(list, level, home);
        if (level <= top) {
            node->links.next[level] = list->next[level];
            list->next[level] = node;
        }
    }
}

void ls_list_remove(struct ls_list *list, struct ls_node *node) {
    uint64_t home = node->home;
    for (int level = LS_LEVELS - 1; level >= 0; level--) {
        list = advance(list, level, home);
        if (list->next[level] == node) {
            list->next[level] = node->links.next[level];
        }
    }
}
