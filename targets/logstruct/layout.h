/* The persistent layout: a header page, then chunks.
 *
 * Glossary
 *   home       an address as the application sees it; nothing is stored there
 *   position   an offset in the file
 *   slot       the home range of one object: a power of two, in a region of like slots
 *   piece      an object, or one 2 KiB part of it, in an allocation log. It is one entry, or is
 *              split in two: a head that ends one chunk, and a rest that starts the peer's
 *   patch      the part of an entry of an update log that nothing newer covers
 *   group      64 neighbouring slots of at most 256 bytes
 *   tombstone  an entry that ends the life of a piece. One with data stands at the first home of a
 *              group, and is a word with a bit for each slot whose piece it ends
 *   block      the entries that one transaction put in one chunk
 *   peer       the next block of the same transaction; the blocks form a ring
 *   seal       the first word of a block; zero ends a chunk's blocks
 *   version    a tick of the heap's clock; replaying entries in this order gives the heap
 *
 * Invariants
 *   1. A block, and a zero seal after it, are durable before any seal of its transaction is stored.
 *   2. A transaction is committed once every block is sealed and lies in a chunk that is in use.
 *      Only the last block of a chunk can belong to one that is not.
 *   3. A chunk is released only when all its transactions are committed, and its stamp then passes
 *      their versions. So a peer under a later stamp was cleaned; any other missing one is torn.
 *   4. A chunk is released only when the copies of its live entries are committed.
 *   5. A tombstone stays while any allocation chunk holds a piece that died no later than it,
 *      unless a newer entry for the same home stands in for it.
 *   6. A copy's version is later than that of every commit that it must include, and earlier than
 *      that of every commit that it may have missed.
 */
#ifndef LOGSTRUCT_LAYOUT_H
#define LOGSTRUCT_LAYOUT_H

#include <stddef.h>
#include <stdint.h>

#include "persist.h"

#define LS_MAGIC UINT64_C(0x746375727473676c)
#define LS_HEAP_BYTES_MAX (UINT64_C(64) << 30)

enum {
    LS_OLDEST_FORMAT = 1, /* the same, but with no split pieces; recovery raises it to LS_FORMAT */
    LS_FORMAT = 2,
    LS_HEADER_BYTES = 4096,
    LS_CHUNK_BYTES = 32 * 1024,
    LS_HEAP_BYTES_MIN = 256 * 1024,
    LS_PIECE_BYTES = 2048,
    LS_WORD_BYTES = 8,
    LS_KIND_BITS = 2,
    LS_HOME_BITS = 48,
    LS_REGION_BITS = 41, /* the bits of a home above these are the logarithm of its slot's size */
    LS_ROOT_REGION = 3,
    LS_FIRST_REGION = 6,
    LS_LAST_GROUPED_REGION = 8,
    LS_PIECE_REGION = 11, /* its slots have the size of a whole piece */
    LS_LAST_REGION = 36,
    LS_GROUP_SLOTS = 64
};

/* The root is a piece of one word. */
#define LS_ROOT_HOME ((uint64_t)LS_ROOT_REGION << LS_REGION_BITS)

/* Which log a chunk is part of, and so what its entries are. */
enum ls_kind {
    LS_FREE,
    LS_ALLOCATIONS,
    LS_UPDATES,
    LS_TOMBSTONES,
    LS_KINDS
};

struct ls_header {
    uint64_t magic;
    uint64_t format;
    uint64_t heap_bytes;
    uint64_t chunks_used; /* the others have never been written */
};

struct ls_chunk_header {
    uint64_t state; /* stamp << LS_KIND_BITS | kind; the stamp is the version of the last change */
    uint64_t unused[7];
};

union ls_seal {
    uint64_t word;
    struct {
        uint16_t bytes; /* of the whole block, in whole words */
        uint16_t entry_count;
        uint32_t checksum; /* CRC-32C of the two fields above and the rest of the block */
    };
};

/* Entries follow with no padding: a word of length << LS_HOME_BITS | home, then the data. */
struct ls_block {
    union ls_seal seal;
    uint64_t version;
    uint64_t peer;
};

enum {
    LS_ENTRY_HEADER_BYTES = LS_WORD_BYTES,
    LS_FIRST_BLOCK = sizeof(struct ls_chunk_header),
    LS_BLOCKS_END = LS_CHUNK_BYTES - sizeof(union ls_seal)
};

_Static_assert(sizeof(struct ls_header) <= PERSIST_LINE_BYTES, "the header is one line");
_Static_assert(sizeof(struct ls_chunk_header) == PERSIST_LINE_BYTES, "a chunk header is one line");
_Static_assert(LS_HEADER_BYTES % PERSIST_LINE_BYTES == 0, "chunks start on a line");
_Static_assert(sizeof(union ls_seal) == LS_WORD_BYTES, "a seal is stored atomically");
_Static_assert(sizeof(struct ls_block) % LS_WORD_BYTES == 0, "seals are aligned");
_Static_assert(LS_CHUNK_BYTES <= UINT16_MAX, "a seal can hold the size of any block");
_Static_assert(LS_PIECE_BYTES == 1 << LS_PIECE_REGION, "a piece fills a slot of its region");
_Static_assert(LS_KINDS == 1 << LS_KIND_BITS, "every state has a kind");

static inline int ls_is_known_format(uint64_t format) {
    return format >= LS_OLDEST_FORMAT && format <= LS_FORMAT;
}

static inline unsigned ls_region_of(uint64_t home) {
    return (unsigned)(home >> LS_REGION_BITS);
}

static inline uint64_t ls_slot_bytes(uint64_t home) {
    return UINT64_C(1) << ls_region_of(home);
}

static inline int ls_is_object_address(uint64_t home) {
    return ls_region_of(home) >= LS_FIRST_REGION && ls_region_of(home) <= LS_LAST_REGION;
}

static inline int ls_starts_object(uint64_t home) {
    return ls_is_object_address(home) && (home & (ls_slot_bytes(home) - 1)) == 0;
}

static inline int ls_is_grouped(uint64_t home) {
    return ls_region_of(home) >= LS_FIRST_REGION && ls_region_of(home) <= LS_LAST_GROUPED_REGION;
}

static inline uint64_t ls_group_home(uint64_t home) {
    return home & ~(LS_GROUP_SLOTS * ls_slot_bytes(home) - 1);
}

/* The most that the piece around `home` can hold. */
static inline uint64_t ls_piece_room(uint64_t home) {
    return ls_slot_bytes(home) < LS_PIECE_BYTES ? ls_slot_bytes(home) : LS_PIECE_BYTES;
}

static inline uint64_t ls_piece_home(uint64_t home) {
    return home & ~(ls_piece_room(home) - 1);
}

/* The rest of a split piece is told from a piece by its home. */
static inline int ls_is_rest(enum ls_kind kind, uint64_t home) {
    return kind == LS_ALLOCATIONS && home != ls_piece_home(home);
}

static inline uint64_t ls_chunk_position(uint64_t number) {
    return LS_HEADER_BYTES + number * LS_CHUNK_BYTES;
}

static inline uint64_t ls_chunk_number(uint64_t position) {
    return (position - LS_HEADER_BYTES) / LS_CHUNK_BYTES;
}

#endif
