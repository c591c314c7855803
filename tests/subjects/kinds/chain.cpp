/* A sorted list whose nodes come from `new`, with an index of its first node for each first digit.
 * ct_dump walks the list, and ct_get starts from the index. */
#include <crashtest_structure.h>
#include <persist.h>

#include <cstdlib>
#include <cstring>

namespace {

struct Node {
    Node *next;
    int key;
};

struct Chain {
    Node head;
    alignas(PERSIST_LINE_BYTES) Node *hints[8]; /* where a search may start */
};

Chain *chain;

int key_of(const char *operation) {
    return atoi(strchr(operation, ' ') + 2);
}

Node *before(int key, Node *node) {
    while (node->next && node->next->key < key) {
        node = node->next;
    }
    return node;
}

void publish(Node **place, Node *node) {
    *place = node;
    persist(place, sizeof *place);
}

} // namespace

int ct_open(const char *, size_t) {
    chain = static_cast<Chain *>(crashtest_root());
    if (!chain) {
        void *space;
        if (posix_memalign(&space, alignof(Chain), sizeof(Chain))) {
            return -1;
        }
        chain = static_cast<Chain *>(memset(space, 0, sizeof(Chain)));
        persist(chain, sizeof *chain);
        crashtest_set_root(chain);
    }
    return 0;
}

void ct_close() {
}

void ct_apply(const char *operation, size_t) {
    int key = key_of(operation);
    Node *previous = before(key, &chain->head);
    Node *found = previous->next && previous->next->key == key ? previous->next : nullptr;
    if (operation[0] == 'p' && !found) {
        Node *node = new Node{previous->next, key};
#ifndef NODE_NOT_FLUSHED
        persist(node, sizeof *node);
#endif
#ifdef HINT_COMES_FIRST
        publish(&chain->hints[key / 10], node);
#endif
        publish(&previous->next, node);
    } else if (operation[0] == 'd' && found) {
        publish(&chain->hints[key / 10], nullptr);
        publish(&previous->next, found->next);
        delete found;
    }
}

void ct_dump(void (*write)(const void *, size_t)) {
    for (Node *node = chain->head.next; node; node = node->next) {
        char line[] = {char('0' + node->key / 10), char('0' + node->key % 10), '\n'};
        write(line, sizeof line);
    }
}

#ifndef NO_GET
void ct_get(const char *operation, size_t, void (*write)(const void *, size_t)) {
    int key = key_of(operation);
    Node *hint = chain->hints[key / 10];
    Node *node = hint && hint->key == key ? hint : before(key, &chain->head)->next;
    write("found", node && node->key == key ? strlen("found") : 0);
}
#endif
