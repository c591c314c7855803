#include "explore/novelty.h"

#include "base/escape.h"
#include "base/memory.h"
#include <string.h>

enum {
    BUCKETS = 1 << 12
};

/* The keys in the order in which they came, chained by their hashes. Links count from 1. */
static struct {
    uint32_t given_count;
    uint32_t count;
    uint32_t buckets[BUCKETS];
    uint32_t links[MAX_TRIED_KEYS];
    uint64_t keys[MAX_TRIED_KEYS];
} *tried;

void novelty_init(void) {
    tried = share(sizeof *tried);
}

uint64_t *novelty_load(uint32_t count) {
    tried->count = tried->given_count = count;
    return tried->keys;
}

static void add(uint64_t key) {
    tried->keys[tried->count] = key;
    tried->links[tried->count++] = tried->buckets[key % BUCKETS];
    tried->buckets[key % BUCKETS] = tried->count;
}

void novelty_begin(void) {
    tried->count = 0;
    memset(tried->buckets, 0, sizeof tried->buckets);
    while (tried->count < tried->given_count) {
        add(tried->keys[tried->count]);
    }
}

bool novelty_is_new(uint64_t key) {
    uint32_t link = tried->buckets[key % BUCKETS];
    while (link && tried->keys[link - 1] != key) {
        link = tried->links[link - 1];
    }
    return !link;
}

bool novelty_take(uint64_t key) {
    if (!novelty_is_new(key)) {
        return false;
    }
    if (tried->count == MAX_TRIED_KEYS) {
        give_up(TROUBLE_LIMIT, "the search met over %d call paths", MAX_TRIED_KEYS);
    }
    add(key);
    return true;
}

const uint64_t *novelty_added(uint32_t *count) {
    *count = tried->count - tried->given_count;
    return tried->keys + tried->given_count;
}
