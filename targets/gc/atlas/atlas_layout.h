/* The persistent layout of the file:
 *
 *     base | a head for each log | a ring for each log | the region of the gc heap
 *
 * Glossary
 *   log       the entries of one thread, in program order
 *   position  an entry's number in its log; it never repeats, and selects a slot of the ring
 *   head      the position of a log's oldest entry that is not pruned
 *   floor     a position above all those of earlier sessions; a lower head counts as the floor
 *   cut       a position in each log, between sections: those before it are kept
 *   stamp     the place of a logged store in the order of all the session's logged stores
 *
 * Invariants
 *   1. An entry is live if it, and all from the head up to it, hold their own positions.
 *   2. An undo entry is durable before the store that it undoes is made.
 *   3. A section's stores and other entries are durable before its end entry is written.
 *   4. Only stable sections are pruned, and a slot is reused only after its pruning is durable.
 */
#ifndef ATLAS_LAYOUT_H
#define ATLAS_LAYOUT_H

#include <stddef.h>
#include <stdint.h>

#include "persist.h"

/* From its low byte up: "atlas", two zeros and the format version. */
#define ATLAS_MAGIC UINT64_C(0x01000073616c7461)

/* Below where Linux loads programs, and within the range that the sanitizers leave to them. */
#define ATLAS_ADDRESS ((void *)0x550000000000)

/* Part of the format. A section can count on half of them, and one more for its end. */
#ifndef ATLAS_RING_ENTRIES
#define ATLAS_RING_ENTRIES 2048
#endif

enum {
    ATLAS_LOGS = 64,
    ATLAS_UNDO_BYTES = 40,
    ATLAS_PAGE_BYTES = 65536 /* a multiple of any system's page size */
};

enum atlas_entry_kind {
    ATLAS_UNDO = 1,
    ATLAS_DEPENDENCE,
    ATLAS_END
};

struct atlas_entry {
    _Alignas(PERSIST_LINE_BYTES) uint64_t position; /* written last */
    uint64_t order;   /* undo: its stamp; dependence: the position that the cut must reach */
    uint64_t subject; /* the kind, and for an undo its size and offset, or the log depended on */
    unsigned char old_bytes[ATLAS_UNDO_BYTES];
};

/* From its low byte up, a subject holds the kind, the size, and the offset in the file or the log.
 */
enum {
    ATLAS_SIZE_SHIFT = 8,
    ATLAS_PLACE_SHIFT = 16
};

struct atlas_head {
    _Alignas(PERSIST_LINE_BYTES) uint64_t position;
};

struct atlas_base {
    _Alignas(PERSIST_LINE_BYTES) uint64_t magic; /* written after the ring size */
    uint64_t ring_entries;
    uint64_t floor;
    uint64_t logs_used; /* since the floor last rose */

    _Alignas(PERSIST_LINE_BYTES) void *root; /* logged, like a word of the heap */
};

struct atlas_file {
    struct atlas_base base;
    struct atlas_head heads[ATLAS_LOGS];
    struct atlas_entry rings[ATLAS_LOGS][ATLAS_RING_ENTRIES];
};

enum {
    ATLAS_HEAP_OFFSET = (sizeof(struct atlas_file) + ATLAS_PAGE_BYTES - 1) / ATLAS_PAGE_BYTES *
        ATLAS_PAGE_BYTES
};

_Static_assert(sizeof(struct atlas_entry) == PERSIST_LINE_BYTES,
               "an entry's position must not reach the medium before the rest of it");
_Static_assert(offsetof(struct atlas_base, logs_used) < PERSIST_LINE_BYTES,
               "the stores to the magic number, the floor and the count must stay in order");
_Static_assert(ATLAS_UNDO_BYTES <= UINT8_MAX, "a size must fit its byte of the subject");

#endif
