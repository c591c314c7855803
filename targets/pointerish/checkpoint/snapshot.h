/* The persistent layout of a snapshot, and the reading and writing of one.
 *
 *     file   | header | range | range | ... | whatever a longer snapshot left |
 *     range  | offset | size | bytes of the heap ... |
 *
 * Glossary
 *     sequence  the number of a checkpoint, from 1; checkpoint N is in the file `snapshot.(N % 2)`
 *     current   the snapshot with the higher sequence, which is the only one that is restored
 *
 * Invariants
 *     1. A sequence is stored only once the rest of its snapshot is durable.
 *     2. The other file is written only once the current sequence is durable. So it needs no mark
 *        while it is half written: its old sequence already rules it out.
 *     3. The two sequences differ by one, or both are 0.
 *     4. The ranges are those of pma_walk_state. The first holds the heap's header.
 */
#ifndef PMA_SNAPSHOT_H
#define PMA_SNAPSHOT_H

#include "layout.h"

#define SNAPSHOT_MAGIC UINT64_C(0x3170616e73616d70) /* "pmasnap1" */

struct snapshot_header {
    uint64_t sequence; /* 0 until the file has held a whole snapshot. */
    uint64_t magic;
    uint64_t heap_bytes;
    uint64_t end; /* The offset in the file just beyond the last range. */
};

struct snapshot_range {
    uint64_t offset;
    uint64_t size;
};

_Static_assert(offsetof(struct snapshot_header, sequence) == 0, "one aligned word marks it valid");
_Static_assert(sizeof(struct snapshot_header) % WORD_BYTES == 0, "the ranges start on a word");
_Static_assert(sizeof(struct snapshot_range) % WORD_BYTES == 0, "their bytes start on a word");

/* Each returns 0 or an error number. */

/* What lies beyond the end of a short file reads as zero. */
int snapshot_read_header(int file, struct snapshot_header *header);

/* Write all of the open heap's snapshot but the sequence. Neither of these two syncs. */
int snapshot_write(int file);
int snapshot_mark_valid(int file, uint64_t sequence);

/* Rebuild the heap file at `path`, and open it. A damaged snapshot leaves no heap open. */
int snapshot_restore(int file, const struct snapshot_header *header, const char *path);

/* The same for an empty heap. */
int snapshot_start_empty(const char *path, size_t size);

#endif
