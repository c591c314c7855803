/* Finds where in the logs the data of a home, an address as the application sees it, now lies. Each
 * partition of the home space has two skip lists: one of the pieces that objects were logged in,
 * and one of the later updates (patches) that lie over them. A range that is passed to these
 * functions must lie within one piece. */
#ifndef LOGSTRUCT_MAP_H
#define LOGSTRUCT_MAP_H

#include "heap.h"

enum {
    LS_PARTITION_BYTES = 16 * 1024
};

_Static_assert(LS_GROUP_SLOTS << LS_LAST_GROUPED_REGION <= LS_PARTITION_BYTES,
               "a group lies in one partition");

static inline unsigned ls_shard_number(uint64_t home) {
    return (unsigned)((home / LS_PARTITION_BYTES + ls_region_of(home)) % LS_SHARDS);
}

/* Replay an entry, and count what it supersedes as dead. Returns the length of the piece that it
 * removed, or 0. The second form is for a caller that has the shard to itself. */
uint64_t ls_map_apply(struct ls_heap *heap, enum ls_kind kind, const struct ls_entry *entry,
                      uint64_t version);
uint64_t ls_map_apply_unlocked(struct ls_heap *heap, enum ls_kind kind,
                               const struct ls_entry *entry, uint64_t version);

/* Count an entry, or a node, as dead in its chunk. */
void ls_map_discard(struct ls_heap *heap, uint64_t position, uint64_t length);

/* Copy the part of a range that is allocated, and return its length. `to` may be NULL, and so may
 * `cache`. A caller that wants data holds the gate. */
uint64_t ls_map_read(struct ls_heap *heap, struct ls_cache *cache, uint64_t home, char *to,
                     uint64_t length);

/* Whether any byte is still mapped to this entry. The caller holds the gate alone. */
bool ls_map_is_live(struct ls_heap *heap, enum ls_kind kind, const struct ls_entry *entry);

/* Call `visit` for each partition, while nothing else runs. */
void ls_map_each(struct ls_heap *heap, void (*visit)(struct ls_partition *, void *), void *context);

void ls_map_init(struct ls_heap *heap);
void ls_map_destroy(struct ls_heap *heap);

#endif
