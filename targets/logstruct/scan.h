/* The first phase of recovery, which reads the chunks and collects their entries. */
#ifndef LOGSTRUCT_SCAN_H
#define LOGSTRUCT_SCAN_H

#include "heap.h"

/* An entry that was found in a log. */
struct ls_record {
    uint64_t order;    /* twice its version, and 1 more for a rest, which must follow its head */
    uint64_t position; /* of its header */
    struct ls_record *next;
};

static inline uint64_t ls_record_version(const struct ls_record *record) {
    return record->order / 2;
}

struct ls_records {
    struct ls_record *items;
    size_t count;
    size_t room;
};

/* Rebuild a chunk's volatile state, and add each entry to the records of its shard.
 * Returns false if the chunk is damaged. */
bool ls_scan_chunk(struct ls_heap *heap, uint64_t number, struct ls_records *by_shard);

/* Whether a scanned chunk ends in a block whose peer was never sealed. */
bool ls_scan_ends_torn(const struct ls_heap *heap, const struct ls_chunk *chunk);

#endif
