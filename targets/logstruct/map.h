/* Says where in the logs the data of a home, an address as the application sees it, now lies. It
 * also keeps each chunk's count of dead bytes. A range that is passed to these functions must lie
 * within one piece. */
#ifndef LOGSTRUCT_MAP_H
#define LOGSTRUCT_MAP_H

#include "heap.h"

/* Replay an entry, and count what it supersedes as dead. Returns the length of the piece that it
 * removed, or 0. The second form is for a caller that has the shard to itself. */
uint64_t ls_map_apply(struct ls_heap *heap, enum ls_kind kind, const struct ls_entry *entry,
                      uint64_t version);
uint64_t ls_map_apply_unlocked(struct ls_heap *heap, enum ls_kind kind,
                               const struct ls_entry *entry, uint64_t version);

/* For recovery, which meets the rest of a split piece as an entry of its own, after the head. */
void ls_map_attach_rest(struct ls_heap *heap, const struct ls_entry *rest, uint64_t version);

/* Map the cleaner's copy of something in `victim`. What was committed after `version` prevails. */
void ls_map_move(struct ls_heap *heap, const struct ls_chunk *victim, const struct ls_entry *copy,
                 uint64_t version);

/* Copy the part of a range that is allocated, and return its length. `to` may be NULL. This takes
 * no lock and never waits. */
uint64_t ls_map_read(struct ls_thread *thread, uint64_t home, char *to, uint64_t length);

/* For a caller that is in a read. The range must be allocated. */
void ls_map_read_node(const struct ls_heap *heap, const struct ls_node *node, uint64_t home,
                      char *to, uint64_t length);

#endif
