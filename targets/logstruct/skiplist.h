/* A skip list of pieces, in the order of their homes. One thread at a time may change a list, while
 * any number search it with no lock: each change takes effect with one store of a pointer, and a
 * node that has left the list still leads back into it. */
#ifndef LOGSTRUCT_SKIPLIST_H
#define LOGSTRUCT_SKIPLIST_H

#include <stdbool.h>
#include <stdint.h>

enum {
    LS_LEVELS = 3
};

struct ls_list {
    struct ls_node *next[LS_LEVELS];
};

/* Where the data of a piece is. A split piece has its head at `position`, and the rest at `rest`.
 */
struct ls_place {
    uint64_t position;
    uint64_t rest; /* 0 if the piece is whole */
    uint16_t length;
    uint16_t head_length;
};

/* A change to a piece makes a new node, so that a reader sees all of it or none. Only the position
 * of a whole piece without patches changes in place. */
struct ls_node {
    uint64_t home;
    struct ls_list links;
    struct ls_place place;
    struct ls_patches *patches; /* NULL if it has none */
    struct ls_node *next_spare;
    bool is_listed;
};

static inline uint64_t ls_node_position(const struct ls_node *node) {
    return __atomic_load_n(&node->place.position, __ATOMIC_ACQUIRE);
}

/* The high bits are the well mixed ones. */
static inline uint64_t ls_hash(uint64_t value) {
    return value * UINT64_C(0x9e3779b97f4a7c15);
}

struct ls_node *ls_list_find(const struct ls_list *list, uint64_t home);

/* The node takes the place of the one that has its home, if there is one. */
void ls_list_put(struct ls_list *list, struct ls_node *node);
void ls_list_remove(struct ls_list *list, struct ls_node *node);

#endif
