#include "explore/judged.h"

#include "base/memory.h"
#include "drive/object_graph.h"
#include "model/disk.h"
#include "model/horizon.h"
#include "model/search.h"
#include "model/shadow.h"
#include "oracle/recovery.h"
#include <string.h>

enum {
    MAX_NODES = 1 << 16,
    MAX_ROOTS = 512,
    MOST_BRANCHES = 64 /* so that looking is always quicker than recovering */
};

/* The paths from a root are the recoveries' reads, each with what it found. */
struct node {
    struct read read;
    uint8_t found[LINE_BYTES];
    uint32_t child;
    uint32_t sibling;
    bool ends;
    struct passed passed;
};

static struct {
    uint32_t flight_count; /* when they ran */
    uint32_t count;
    uint32_t root_count;
    struct {
        uint64_t outcome; /* as disk_outcome gives it */
        uint32_t node;
    } roots[MAX_ROOTS];
    struct node nodes[MAX_NODES];
} *tree;

void judged_init(void) {
    tree = share(sizeof *tree);
}

static bool has_op_ended(void) {
    return graph()->flight_count != tree->flight_count;
}

void judged_enter_point(void) {
    bool only_op_ended = tree->flight_count == 1 && !graph()->flight_count;
    if (!horizon_is_ahead() || (has_op_ended() && !only_op_ended)) {
        horizon_set();
        tree->flight_count = graph()->flight_count;
        tree->count = 1;
        tree->root_count = 0;
    }
}

/* The root for the present names and sizes, or NULL if there is no room for one more. */
static struct node *present_root(void) {
    uint64_t outcome = disk_outcome();
    for (uint32_t index = 0; index < tree->root_count; index++) {
        if (tree->roots[index].outcome == outcome) {
            return &tree->nodes[tree->roots[index].node];
        }
    }
    if (tree->root_count == MAX_ROOTS || tree->count == MAX_NODES) {
        return NULL;
    }
    tree->roots[tree->root_count].outcome = outcome;
    tree->roots[tree->root_count++].node = tree->count;
    tree->nodes[tree->count] = (struct node){0};
    return &tree->nodes[tree->count++];
}

void judged_forget(void) {
    horizon_clear();
}

static const uint8_t *bytes_now(const struct read *read) {
    return (const uint8_t *)word_in(read->page, read->line);
}

static bool finds_the_same(const struct node *node) {
    const uint8_t *now = bytes_now(&node->read);
    for (uint64_t left = node->read.bytes; left; left &= left - 1) {
        if (now[__builtin_ctzll(left)] != node->found[__builtin_ctzll(left)]) {
            return false;
        }
    }
    return true;
}

/* The node at which a recovery of the present image would end, or NULL. */
static const struct node *follow(const struct node *node, const struct node **path) {
    *path = NULL;
    uint32_t next = node->ends ? 0 : node->child;
    for (int tries = 0; next && tries < MOST_BRANCHES; tries++, next = tree->nodes[next].sibling) {
        const struct node *end =
            finds_the_same(&tree->nodes[next]) ? follow(&tree->nodes[next], path + 1) : NULL;
        if (end) {
            *path = &tree->nodes[next];
            return end;
        }
    }
    return node->ends ? node : NULL;
}

bool judged_recall(void) {
    const struct node *path[MAX_READS + 1];
    const struct node *root = horizon_is_ahead() ? present_root() : NULL;
    const struct node *end = root ? follow(root, path) : NULL;
    end = end && (end->passed.is_settled || !has_op_ended()) ? end : NULL;
    if (end) {
        search_start_run();
        for (const struct node **node = path; *node; node++) {
            search_repeat_read(&(*node)->read);
        }
        recovery_recall(&end->passed);
    }
    return end;
}

static struct node *child_for(struct node *parent, const struct read *read) {
    uint32_t next = parent->child;
    for (int tries = 0; next && tries < MOST_BRANCHES; tries++, next = tree->nodes[next].sibling) {
        struct node *node = &tree->nodes[next];
        if (node->read.line == read->line && node->read.bytes == read->bytes &&
            finds_the_same(node)) {
            return node;
        }
    }
    struct node *node = &tree->nodes[tree->count];
    *node = (struct node){.read = *read, .sibling = parent->child};
    memcpy(node->found, bytes_now(read), LINE_BYTES);
    parent->child = tree->count++;
    return node;
}

void judged_remember(void) {
    const struct reads *reads = search_reads();
    const struct outcome *outcome = recovery_outcome();
    struct node *node = horizon_is_ahead() ? present_root() : NULL;
    if (!node || has_op_ended() || !reads->complete || tree->count + reads->count > MAX_NODES) {
        return;
    }
    for (uint32_t index = 0; index < reads->count; index++) {
        node = child_for(node, &reads->list[index]);
    }
    node->passed = (struct passed){outcome->judged, outcome->broken, outcome->digest,
                                   outcome->signature, outcome->is_settled && !outcome->broken};
    node->ends = true;
}
