/* Keeps the map's nodes in two layers. The home space is cut into partitions of 32 pieces, which a
 * hash table finds, and each partition has a skip list. Partitions are dealt out to shards, and a
 * change needs the lock of its shard. A search needs either that or to be in a read (readers.h). */
#ifndef LOGSTRUCT_INDEX_H
#define LOGSTRUCT_INDEX_H

#include "heap.h"

/* The slots of a group are in one shard, so that their tombstone is replayed by one thread. */
static inline unsigned ls_shard_number(uint64_t home) {
    uint64_t group = home >> __builtin_ctzll(LS_GROUP_SLOTS * ls_piece_room(home));
    return (unsigned)((group + ls_region_of(home)) % LS_SHARDS);
}

static inline struct ls_shard *ls_shard_of(struct ls_heap *heap, uint64_t home) {
    return &heap->shards[ls_shard_number(home)];
}

/* Whether a piece starts at `home`. This is much quicker than finding its node. */
bool ls_index_has(struct ls_heap *heap, uint64_t home);

/* The node of the piece that starts at `home`, or NULL. */
struct ls_node *ls_index_find(struct ls_heap *heap, uint64_t home);
struct ls_node *ls_index_find_cached(struct ls_heap *heap, struct ls_cache *cache, uint64_t home);

/* Make a node, which owns `patches`. It replaces `old`, the home's present node or NULL. */
void ls_index_put(struct ls_heap *heap, struct ls_node *old, uint64_t home, struct ls_place place,
                  struct ls_patches *patches);
void ls_index_remove(struct ls_heap *heap, struct ls_node *node);

/* Call `visit` for each node, while nothing changes. */
void ls_index_each(struct ls_heap *heap, void (*visit)(struct ls_node *, void *), void *context);

void ls_index_init(struct ls_heap *heap);
void ls_index_destroy(struct ls_heap *heap);

#endif
