/* A list of nodes from the persistent malloc. A put links a new node in the place of the old. */
#include "common.h"

#include <crashtest_structure.h>

struct node {
    uint64_t key;
    uint64_t value;
    uint64_t flags;
    struct node *retired;
    _Alignas(64) struct node *next;
};

enum {
    HIDDEN = 1
};

static struct node *head;

static struct node *new_node(uint64_t key, uint64_t value, struct node *next) {
    bool trusts_zeros = way_is("calloc") || way_is("unflushed-null");
    struct node *node = way_is("calloc") ? calloc(1, sizeof *node) : malloc(sizeof *node);
    node->key = key;
    node->value = value;
    node->next = next;
    node->retired = NULL;
    if (!way_is("unset-flags")) {
        node->flags = 0;
    }
    persist(node, trusts_zeros && !next ? 4 * sizeof(uint64_t) : sizeof *node);
    return node;
}

int ct_open(const char *dir, size_t size) {
    (void)dir, (void)size;
    if (!(head = crashtest_root())) {
        crashtest_set_root(head = new_node(0, 0, NULL));
    }
    if (head->retired) {
        struct node *retired = head->retired;
        put((uint64_t *)&head->retired, 0);
        free(retired);
    }
    return 0;
}

void ct_close(void) {
}

void ct_apply(const char *operation, size_t size) {
    uint64_t value;
    uint64_t key = key_of(operation, &value);
    struct node **link = &head->next;
    while (*link && (*link)->key < key) {
        link = &(*link)->next;
    }
    if (!size || operation[0] == 'g') {
        return;
    }
    struct node *old = *link && (*link)->key == key ? *link : NULL;
    struct node *next = old ? old->next : *link;
    struct node *new = value ? new_node(key, value, next) : next;
    if (way_is("frees-first")) {
        free(old);
        old = NULL;
    }
    put((uint64_t *)link, (uint64_t)new);
    put((uint64_t *)&head->retired, (uint64_t)old);
    if (way_is("frees-before-forgetting")) {
        free(old);
        old = NULL;
    }
    put((uint64_t *)&head->retired, 0);
    free(old);
}

void ct_dump(void (*write)(const void *bytes, size_t size)) {
    for (const struct node *node = head->next; node; node = node->next) {
        write_pair(write, node->key, node->flags & HIDDEN ? 0 : node->value);
    }
}
