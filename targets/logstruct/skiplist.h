/* A skip list of disjoint home ranges, each mapped to a position in a log. */
#ifndef LOGSTRUCT_SKIPLIST_H
#define LOGSTRUCT_SKIPLIST_H

#include <stdbool.h>
#include <stdint.h>

enum {
    LS_LEVELS = 4
};

struct ls_list {
    struct ls_node *next[LS_LEVELS];
};

struct ls_node {
    uint64_t home;
    uint64_t position;
    uint32_t length;
    bool is_piece;   /* false in a patch, and in a spare node */
    bool is_patched; /* of a piece */
    struct ls_list links;
};

/* The high bits are the well mixed ones. */
static inline uint64_t ls_hash(uint64_t value) {
    return value * UINT64_C(0x9e3779b97f4a7c15);
}

/* The first node that ends after `home`, or NULL. */
struct ls_node *ls_list_seek(struct ls_list *list, uint64_t home);
void ls_list_insert(struct ls_list *list, struct ls_node *node);
void ls_list_remove(struct ls_list *list, struct ls_node *node);

#endif
