/* A set of keys, kept as a list whose nodes come from malloc. It needs persistent_malloc.
 * With WAY=unflushed, a node is linked in before it is durable. With WAY=uninitialised, the first
 * node is taken to be zeros. */
#include "crashtest_structure.h"

#include <stdlib.h>
#include <string.h>

enum {
    LINE_BYTES = 64,
    KEY_BYTES = 3
};

struct node {
    struct node *next;
    char key[KEY_BYTES];
};

static struct node *head;

static void persist(const void *line) {
    __asm__ volatile("clwb (%0)\n\tsfence" : : "r"(line) : "memory");
}

static struct node *new_node(void) {
    return aligned_alloc(LINE_BYTES, LINE_BYTES);
}

static const char *key_of(const char *operation) {
    return strchr(operation, ' ') + 1;
}

static struct node *find(const char *key) {
    struct node *node = head->next;
    while (node && memcmp(node->key, key, KEY_BYTES) != 0) {
        node = node->next;
    }
    return node;
}

int ct_open(const char *dir, size_t size) {
    (void)dir, (void)size;
    head = crashtest_root();
    if (!head) {
        head = new_node();
        if (strcmp(getenv("WAY"), "uninitialised") != 0) {
            head->next = NULL;
            persist(head);
        }
        crashtest_set_root(head);
    }
    return 0;
}

void ct_close(void) {
}

/* Every kind of operation adds its key. */
void ct_apply(const char *operation, size_t size) {
    (void)size;
    if (find(key_of(operation))) {
        return;
    }
    struct node *node = new_node();
    node->next = head->next;
    memcpy(node->key, key_of(operation), KEY_BYTES);
    if (strcmp(getenv("WAY"), "unflushed") != 0) {
        persist(node);
    }
    head->next = node;
    persist(head);
}

void ct_get(const char *operation, size_t size, void (*write)(const void *, size_t)) {
    (void)size;
    write(find(key_of(operation)) ? "y" : "n", 1);
}

void ct_dump(void (*write)(const void *, size_t)) {
    for (const struct node *node = head->next; node; node = node->next) {
        write(node->key, KEY_BYTES);
        write("\n", 1);
    }
}
