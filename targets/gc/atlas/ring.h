/* Reads, appends to and prunes the threads' undo logs, each of which is a persistent ring. It also
 * computes the cut: the position in each log past which a crash would roll back. */
#ifndef ATLAS_RING_H
#define ATLAS_RING_H

#include <stdbool.h>

#include "atlas_layout.h"

/* The open file, or NULL. */
extern struct atlas_file *atlas_file;
extern size_t atlas_file_bytes;

/* The entries of one log from `start` up to, and without, `end`. */
struct atlas_span {
    uint64_t start;
    uint64_t end;
};

static inline struct atlas_entry *atlas_entry_at(unsigned log, uint64_t position) {
    return &atlas_file->rings[log][position % ATLAS_RING_ENTRIES];
}

static inline uint64_t atlas_subject(enum atlas_entry_kind kind, size_t size, uint64_t place) {
    return kind | size << ATLAS_SIZE_SHIFT | place << ATLAS_PLACE_SHIFT;
}

static inline unsigned atlas_entry_kind(const struct atlas_entry *entry) {
    return (uint8_t)entry->subject;
}

static inline size_t atlas_entry_size(const struct atlas_entry *entry) {
    return (uint8_t)(entry->subject >> ATLAS_SIZE_SHIFT);
}

static inline uint64_t atlas_entry_place(const struct atlas_entry *entry) {
    return entry->subject >> ATLAS_PLACE_SHIFT;
}

/* Whether a range of the file is the root or a part of the heap. */
bool atlas_may_log(uint64_t offset, size_t size);

/* Make a filled entry live, and start writing it back. */
void atlas_ring_publish(struct atlas_entry *entry, uint64_t position);

void atlas_ring_prune(unsigned log, uint64_t head);

/* Find a log's live entries. False if one of them is malformed. */
bool atlas_ring_read(unsigned log, struct atlas_span *live);

/* Each span holds ended sections, and all before it are stable. Shorten the spans until they hold
 * no section that depends, however indirectly, on one past the end of a span. */
void atlas_ring_cut(struct atlas_span *spans, unsigned logs);

#endif
