/* What the C tests of gc-rel share: a few types, and sessions that each move the region. */
#ifndef GC_REL_SUPPORT_H
#define GC_REL_SUPPORT_H

#include "../../targets/gc/rel/makalu_rel.h"
#include "gc_support.h"

enum {
    LEAF = 100,
    NODE,
    TABLE,
    UNALIGNED,
    UNKNOWN,
    TABLE_SLOTS = 3000
};

struct node {
    uint64_t left;
    uint64_t number;
    uint64_t right;
};

static unsigned table_offsets[TABLE_SLOTS];

static inline int describe(uint32_t type, const unsigned **offsets, unsigned *count) {
    static const unsigned node[] = {offsetof(struct node, left), offsetof(struct node, right)};
    static const unsigned unaligned[] = {4};
    *offsets = type == NODE ? node : type == TABLE ? table_offsets : unaligned;
    *count = type == LEAF ? 0 : type == NODE ? COUNT(node) : type == TABLE ? TABLE_SLOTS : 1;
    return type >= LEAF && type < UNKNOWN ? 0 : -1;
}

static inline void start_relative_heap(size_t size) {
    for (unsigned slot = 0; slot < TABLE_SLOTS; slot++) {
        table_offsets[slot] = slot * sizeof(uint64_t);
    }
    map_region(size);
    EXPECT(MAK_rel_start(region, size) == MAK_OK);
}

/* The old mapping goes away, so that any address kept from it faults. */
static inline void move_region(void) {
    char *old = region;
    map_region(region_bytes);
    EXPECT(region != old);
    MAK_unmap_region(old, region_bytes);
}

static inline void reopen_elsewhere(void) {
    MAK_close();
    move_region();
    EXPECT(MAK_rel_restart(region, region_bytes) == MAK_OK);
    expect_valid();
}

static inline struct MAK_collection crash_and_recover_elsewhere(void) {
    struct MAK_collection report;
    crash();
    move_region();
    EXPECT(MAK_rel_restart(region, region_bytes) == MAK_NEEDS_RECOVERY);
    EXPECT(MAK_rel_start_off(region, region_bytes) == MAK_OK);
    EXPECT(MAK_rel_collect(describe, &report) == MAK_OK);
    EXPECT(MAK_rel_restart(region, region_bytes) == MAK_OK);
    expect_valid();
    return report;
}

static inline struct node *new_node(const void *left, uint64_t number, const void *right) {
    struct node *node = MAK_rel_malloc(sizeof *node, NODE);
    *node = (struct node){MAK_to_relative(left), number, MAK_to_relative(right)};
    return node;
}

#endif
