/* The persistent layout of a region:
 *
 *     base, log and roots | header space | header map | blocks in use ... room to expand
 *
 * Glossary
 *   granule    16 bytes; every object is a whole number of them
 *   block      4 KiB of the heap, numbered from 0
 *   chunk      a run of blocks with one header: free, one block of like objects, or a large object
 *   header     one line of the header space, numbered from 1; 0 stands for none
 *   spare      a header that describes no chunk
 *   mark       a bit for each object: online, set if it is allocated or on a free list
 *   idle       a block of small objects with no marks, which has not been freed yet
 *   arena      one of the sets into which the blocks of small objects are divided, for locking
 *   core       metadata that cannot be rebuilt; it changes through the log or in a single word
 *   auxiliary  metadata that is durable only in a closed heap, and rebuilt after a crash
 *   transient  metadata that is rebuilt at each start
 *
 * Invariants
 *   1. The chunks of headers 1 to extent.headers tile blocks 0 to extent.blocks - 1.
 *   2. No two free chunks are neighbours.
 *   3. The map gives the header of each chunk's first and last block. Its other entries may be
 *      stale, except that recovery fills them in for large objects.
 *   4. Online, a chunk in use has at least one mark or is idle, and mark_count counts its marks.
 *      A closed heap has no idle blocks.
 *   5. A log entry is live if it and all before it bear the current log version.
 *   6. In a relative heap, an object's type is durable before the object is handed out.
 *
 * Metadata names things by number or offset, never by address.
 */
#ifndef MAK_LAYOUT_H
#define MAK_LAYOUT_H

#include <stddef.h>
#include <stdint.h>

#include "makalu.h"
#include "persist.h"

/* From its low byte up, the magic number holds the addressing, "makalu" and the format version. */
#define MAK_MAGIC_NAME UINT64_C(0x00756c616b616d00)
#define MAK_MAGIC_NAME_MASK UINT64_C(0x00ffffffffffff00)
#define MAK_MAGIC_VERSION UINT64_C(0x0100000000000000)

/* A word of a structure, whatever the types of its fields. */
typedef uint64_t __attribute__((may_alias)) mak_word;

/* The last bytes of each object of a relative heap. */
typedef uint32_t mak_type;

enum {
    MAK_GRANULE_BYTES = 16,
    MAK_BLOCK_BYTES = 4096,
    MAK_SMALL_MAX_BYTES = 400,
    MAK_MEDIUM_MAX_BYTES = MAK_BLOCK_BYTES / 2,
    MAK_WORD_BITS = 64,
    MAK_MARK_WORDS = MAK_BLOCK_BYTES / MAK_GRANULE_BYTES / MAK_WORD_BITS,
    MAK_LOG_ENTRIES = 4,
    MAK_LOGGED_BYTES = 16,
    MAK_LOGGED_WORDS = MAK_LOGGED_BYTES / sizeof(uint64_t),
    MAK_NO_HEADER = 0
};

/* What the roots and the objects hold as references. */
enum mak_addressing {
    MAK_ABSOLUTE, /* addresses, in untyped objects */
    MAK_RELATIVE  /* offsets from the start of the region, in objects that end in a mak_type */
};

enum mak_kind {
    MAK_SPARE,
    MAK_FREE_CHUNK,
    MAK_OBJECT_BLOCK,
    MAK_LARGE_OBJECT
};

enum mak_state {
    MAK_STATE_OPEN = 1,
    MAK_STATE_CLOSED
};

struct mak_core {
    uint32_t first_block;
    uint32_t kind;
    uint64_t size; /* bytes of the free chunk, or of each object */
};

struct mak_header {
    _Alignas(PERSIST_LINE_BYTES) struct mak_core core;

    /* Auxiliary. */
    uint64_t marks[MAK_MARK_WORDS];
    uint32_t mark_count;

    /* Transient: links in the spare list, a chunk list, an idle list or a reclaim list. */
    uint32_t next;
    uint32_t previous;

    /* Auxiliary. Any value will do, since it is taken modulo the number of arenas. */
    uint32_t arena;
};

/* How much of the heap and of the header space has ever been used. */
struct mak_extent {
    uint64_t blocks;
    uint64_t headers;
};

struct mak_log_entry {
    uint64_t offset; /* from the start of the region */
    unsigned char old_value[MAK_LOGGED_BYTES];
    uint64_t version;
};

/* All core. */
struct mak_base {
    _Alignas(PERSIST_LINE_BYTES) uint64_t magic;
    uint64_t address; /* 0 in a relative heap */
    uint64_t region_bytes;

    _Alignas(PERSIST_LINE_BYTES) uint64_t log_version;
    uint64_t state;
    uint64_t roots_used; /* the roots past these are null, whatever their bytes */

    _Alignas(PERSIST_LINE_BYTES) struct mak_extent extent;
    _Alignas(PERSIST_LINE_BYTES) struct mak_log_entry log[MAK_LOG_ENTRIES];
    _Alignas(PERSIST_LINE_BYTES) uint64_t roots[MAK_ROOTS];
};

_Static_assert(sizeof(struct mak_header) == PERSIST_LINE_BYTES,
               "writing back a header's core must write back its marks");
_Static_assert(sizeof(struct mak_core) == MAK_LOGGED_BYTES, "a core must fill one log entry");
_Static_assert(sizeof(struct mak_extent) == MAK_LOGGED_BYTES, "the extent must fill one log entry");
_Static_assert(offsetof(struct mak_core, size) == sizeof(mak_word),
               "a header cache must get a chunk's place and kind in one load");
_Static_assert(offsetof(struct mak_base, log) % PERSIST_LINE_BYTES == 0,
               "the log must start a line");
_Static_assert(offsetof(struct mak_base, state) / PERSIST_LINE_BYTES ==
                   offsetof(struct mak_base, log_version) / PERSIST_LINE_BYTES,
               "recovery writes back the state and the log version together");
_Static_assert(sizeof(struct mak_base) % PERSIST_LINE_BYTES == 0,
               "the header space must start a line");
_Static_assert(PERSIST_LINE_BYTES % MAK_GRANULE_BYTES == 0,
               "an object's slack must share a line with its last byte");

#endif
