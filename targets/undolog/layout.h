/* Everything that is stored in the heap file:
 *
 *     header | logs | pools | journals, if any | padding | superblocks
 *
 * Glossary
 *   superblock  16 KiB, at an offset that is a multiple of 16 KiB.
 *   run         Adjacent superblocks under one descriptor, which is in the first line. A run is
 *               empty, or one large block, or a single superblock of small blocks of one class.
 *   extent      Adjacent free small blocks, named by one word: a count and the first's offset.
 *   free list   A chain of extents. The first 8 bytes of an extent's last block, its link, name
 *               the next extent, or are 0. A link need not be aligned. The list's first extent and
 *               its length share one word, so that one store changes both.
 *   pool        One thread's free lists, one for each size class.
 *   journal     What a heap with transactions adds to each slot. See tx/journal.h.
 *   slot        A log, and the pool and journal of the same index. A thread owns at most one.
 *
 * Invariants, whenever no log is running
 *   1. The runs tile the superblock region, and no two empty runs are adjacent.
 *   2. An empty run is on the empty list. A small superblock is on the full list of its class if
 *      its own free list is empty, and otherwise on the partial list. A large run is on no list.
 *   3. A small superblock's free list holds only its own blocks, and never all of them.
 *   4. A small block is on at most one free list, of its own class. If on none, it is allocated.
 *   5. Slots from `slots_used` on are all zero.
 *   6. After creation, every word here but `slots_used` and `root` changes only in a transaction,
 *      except that direct.c pushes and pops a pool's list with one store, after any new link.
 */
#ifndef UNDOLOG_LAYOUT_H
#define UNDOLOG_LAYOUT_H

#include <stdalign.h>
#include <stdbool.h>

#include "persist.h"
#include "undolog.h"

#define UNDOLOG_MAGIC UINT64_C(0x32474f4c4f444e55) /* "UNDOLOG2" */
#define UNDOLOG_HEAP_BYTES_MAX (UINT64_C(1) << UNDOLOG_EXTENT_OFFSET_BITS)

enum {
    UNDOLOG_HEAP_BYTES_MIN = 128 * 1024,
    UNDOLOG_HEAP_BYTES_PER_SLOT = 32 * 1024,
    UNDOLOG_HEAP_BYTES_PER_JOURNAL = 128 * 1024,
    UNDOLOG_SLOTS_MAX = 1024,
    UNDOLOG_SUPERBLOCK_BYTES = 16 * 1024,
    UNDOLOG_DESCRIPTOR_BYTES = PERSIST_LINE_BYTES,
    UNDOLOG_SMALL_BYTES_MIN = 8,
    UNDOLOG_SMALL_BYTES_MAX = UNDOLOG_SUPERBLOCK_BYTES / 2,
    UNDOLOG_CLASSES = 41,
    UNDOLOG_LOG_ENTRIES = 31,
    UNDOLOG_EXTENT_OFFSET_BITS = 41,
    UNDOLOG_EXTENT_COUNT_BITS = 11,
    UNDOLOG_LIST_HEAD_BITS = UNDOLOG_EXTENT_OFFSET_BITS + UNDOLOG_EXTENT_COUNT_BITS,
    UNDOLOG_LIST_LENGTH_BITS = 64 - UNDOLOG_LIST_HEAD_BITS,
    UNDOLOG_POOL_SUPERBLOCKS = 2, /* a pool's list holds at most this many superblocks' worth */
    UNDOLOG_CAPACITY_MAX = (UNDOLOG_SUPERBLOCK_BYTES - UNDOLOG_DESCRIPTOR_BYTES) /
        UNDOLOG_SMALL_BYTES_MIN
};

/* What a descriptor's `size_class` holds when the run has no small blocks. */
enum {
    UNDOLOG_CLASS_EMPTY = UNDOLOG_CLASSES,
    UNDOLOG_CLASS_LARGE
};

enum {
    UNDOLOG_COMMITTED,
    UNDOLOG_RUNNING
};

struct undolog_header {
    uint64_t magic; /* 0 until the rest of a new heap is durable */
    uint64_t heap_bytes;
    uint64_t slot_count;
    PP first_superblock;
    uint64_t slots_used; /* the most slots ever owned at once: recovery reads no others */
    PP root;
    uint64_t journal_bytes; /* of each slot; 0 in a heap without journals */

    alignas(PERSIST_LINE_BYTES) PP empty;
    struct {
        PP partial;
        PP full;
    } classes[UNDOLOG_CLASSES];
};

/* The value of the 8 bytes at an offset. */
struct undolog_entry {
    PP offset;
    uint64_t value;
};

struct undolog_log {
    alignas(PERSIST_LINE_BYTES) uint64_t state;
    uint64_t entry_count; /* it and the entries mean something only while running */
    struct undolog_entry entries[UNDOLOG_LOG_ENTRIES];
};

struct undolog_free_list {
    uint64_t word; /* a length in blocks, above the first extent or 0 */
};

struct undolog_pool {
    alignas(PERSIST_LINE_BYTES) struct undolog_free_list lists[UNDOLOG_CLASSES];
};

struct undolog_descriptor {
    alignas(PERSIST_LINE_BYTES) uint64_t size_class;
    uint64_t run_bytes;
    uint64_t bytes_before;         /* the length of the run that ends here; 0 for the first */
    struct undolog_free_list free; /* of a small superblock only */
    PP prior;                      /* neighbours on the run's list, if it is on one */
    PP next;
};

/* Bytes of the heap seen as a word, at any alignment. */
typedef uint64_t undolog_word __attribute__((aligned(1), may_alias));

_Static_assert(offsetof(struct undolog_header, empty) == PERSIST_LINE_BYTES,
               "the words that no log covers share the first line");
_Static_assert(sizeof(struct undolog_header) == 12 * PERSIST_LINE_BYTES, "logs start on a line");
_Static_assert(sizeof(struct undolog_log) == 8 * PERSIST_LINE_BYTES, "logs share no line");
_Static_assert(offsetof(struct undolog_log, entries[3]) == PERSIST_LINE_BYTES,
               "a transaction of up to three words logs one line");
_Static_assert(sizeof(struct undolog_free_list) == sizeof(uint64_t), "one store changes a list");
_Static_assert(sizeof(struct undolog_pool) == 6 * PERSIST_LINE_BYTES, "pools share no line");
_Static_assert(sizeof(struct undolog_descriptor) == UNDOLOG_DESCRIPTOR_BYTES,
               "a descriptor shares no line with a block");
_Static_assert(sizeof(undolog_word) <= UNDOLOG_SMALL_BYTES_MIN, "every block can hold a link");
_Static_assert(UNDOLOG_CAPACITY_MAX >> UNDOLOG_EXTENT_COUNT_BITS == 0,
               "a list's first extent can be a whole superblock");
_Static_assert((UNDOLOG_POOL_SUPERBLOCKS * UNDOLOG_CAPACITY_MAX) >> UNDOLOG_LIST_LENGTH_BITS == 0,
               "a list can count all that a pool keeps");

/* Finding things. The header stands for the whole mapping, which starts with it. */

static inline void *undolog_at(struct undolog_header *heap, PP offset) {
    return (char *)heap + offset;
}

static inline PP undolog_offset(const struct undolog_header *heap, const void *address) {
    return (uintptr_t)address - (uintptr_t)heap;
}

static inline struct undolog_log *undolog_logs(struct undolog_header *heap) {
    return undolog_at(heap, sizeof *heap);
}

static inline struct undolog_pool *undolog_pools(struct undolog_header *heap) {
    return (struct undolog_pool *)(undolog_logs(heap) + heap->slot_count);
}

static inline PP undolog_superblock_of(PP block) {
    return block - block % UNDOLOG_SUPERBLOCK_BYTES;
}

static inline struct undolog_descriptor *undolog_descriptor(struct undolog_header *heap, PP run) {
    return undolog_at(heap, run);
}

/* `bytes`, rounded up to whole superblocks. */
static inline uint64_t undolog_whole_superblocks(uint64_t bytes) {
    return undolog_superblock_of(bytes + UNDOLOG_SUPERBLOCK_BYTES - 1);
}

/* Size classes, four to each doubling: 8, 10, 12, 14, 16, 20, 24, 28, 32, ..., 8192. */

static inline uint32_t undolog_class_bytes(unsigned size_class) {
    return (UNDOLOG_SMALL_BYTES_MIN + 2 * (size_class % 4)) << (size_class / 4);
}

static inline unsigned undolog_class_for(uint32_t bytes) {
    if (bytes <= UNDOLOG_SMALL_BYTES_MIN) {
        return 0;
    }
    unsigned doublings = __builtin_clz(UNDOLOG_SMALL_BYTES_MIN) - __builtin_clz(bytes - 1);
    unsigned quarter = ((bytes - 1) >> (doublings + 1)) % 4;
    return 4 * doublings + quarter + 1;
}

/* How many blocks a superblock holds. */
static inline uint32_t undolog_class_capacity(unsigned size_class) {
    return (UNDOLOG_SUPERBLOCK_BYTES - UNDOLOG_DESCRIPTOR_BYTES) / undolog_class_bytes(size_class);
}

/* Whether a block starts at `offset`, given the class of the superblock around it. */
static inline bool undolog_starts_block(PP offset, unsigned size_class) {
    uint32_t within = offset % UNDOLOG_SUPERBLOCK_BYTES;
    uint32_t bytes = undolog_class_bytes(size_class);
    return within >= UNDOLOG_DESCRIPTOR_BYTES && within + bytes <= UNDOLOG_SUPERBLOCK_BYTES &&
           (within - UNDOLOG_DESCRIPTOR_BYTES) % bytes == 0;
}

/* Extents. */

static inline uint64_t undolog_extent(PP first, uint64_t count) {
    return count << UNDOLOG_EXTENT_OFFSET_BITS | first;
}

static inline PP undolog_extent_first(uint64_t extent) {
    return extent & ((UINT64_C(1) << UNDOLOG_EXTENT_OFFSET_BITS) - 1);
}

static inline uint32_t undolog_extent_count(uint64_t extent) {
    return extent >> UNDOLOG_EXTENT_OFFSET_BITS;
}

static inline undolog_word *undolog_extent_link(struct undolog_header *heap, uint64_t extent,
                                                unsigned size_class) {
    uint64_t last = undolog_extent_count(extent) - 1;
    return undolog_at(heap, undolog_extent_first(extent) + last * undolog_class_bytes(size_class));
}

/* Free lists. */

static inline uint64_t undolog_free_word(uint64_t head, uint64_t length) {
    return length << UNDOLOG_LIST_HEAD_BITS | head;
}

static inline uint64_t undolog_free_head(const struct undolog_free_list *list) {
    return list->word & ((UINT64_C(1) << UNDOLOG_LIST_HEAD_BITS) - 1);
}

static inline uint64_t undolog_free_length(const struct undolog_free_list *list) {
    return list->word >> UNDOLOG_LIST_HEAD_BITS;
}

#endif
