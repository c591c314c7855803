/* A tombstone is the log entry that records a free. Small neighbouring objects that are freed
 * together share one, so that a full heap has to keep little room for frees. */
#ifndef LOGSTRUCT_TOMBSTONE_H
#define LOGSTRUCT_TOMBSTONE_H

#include "entries.h"
#include "layout.h"

/* Add one tombstone for these pieces, if there are any. Several must be of one group. */
void ls_tombstones_append(struct ls_entries *list, const uint64_t *homes, size_t count);

/* In a sorted list with one tombstone for each piece, leave one for each group. */
void ls_tombstones_join(struct ls_entries *list);

/* List the homes of the pieces that a tombstone with this data ends. Returns their number. */
size_t ls_tombstone_pieces(const struct ls_entry *tombstone, const char *data,
                           uint64_t homes[LS_GROUP_SLOTS]);

#endif
