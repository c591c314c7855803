/* The persistent layout.
 *
 *   Atlas heap    the base: format, geometry and the two meta pages
 *   page file     page 1, page 2, ... | the free list
 *
 * Glossary
 *   version        the number of a write transaction, and of the tree that it commits
 *   meta page      one version's root, free list and bump pointer; the higher version is active
 *   node           a page of entries in key order: a leaf at level 0, a branch above
 *   entry          a key with a child, with its value, or with the first page of its value
 *   overflow page  a piece of a value that does not fit in its entry
 *   free list      a ring of free pages; each meta page names a stretch of it by two positions
 *   bump pointer   the highest page that was ever used
 *
 * Invariants of the active version
 *   1. Version v is in meta page v % 2, and the other holds v - 1.
 *   2. Each page up to the bump pointer is in the tree once or on the free list once.
 *   3. No transaction stores to the tree's pages or to the list's stretch, so they need no log.
 *      Only a meta page is stored to in a failure-atomic section.
 *   4. Levels fall by one from parent to child, and no page is newer than what points to it.
 *   5. Every node but the root is at least half full, rounded down. A root branch has two children.
 *   6. A child's keys are not below its entry's key, and are below the next entry's. A branch's
 *      first key is the one that its parent has for it, and empty in the root.
 *   7. The free list is sorted by the version that freed each page. Only readers of earlier
 *      versions can reach such a page.
 */
#ifndef COW_LAYOUT_H
#define COW_LAYOUT_H

#include <stddef.h>
#include <stdint.h>

#include "cowtree.h"
#include "persist.h"

#define COW_FORMAT UINT64_C(0x0165657274776f63) /* "cowtree", then the format's version */

enum {
    COW_NO_PAGE = 0,
    COW_META_PAGES = 2,
    COW_FIRST_VERSION = 1,
    COW_OVERFLOW_LEVEL = UINT16_MAX,
    COW_MAX_DEPTH = 32, /* each branch has two children, and page numbers have 32 bits */
    COW_MIN_CAPACITY = 4,
    COW_MIN_ENTRY_BYTES = 16,
    COW_MAX_ENTRY_BYTES = 512,
    COW_MAX_PAGE_BYTES = 32768,
    /* The active stretch, and all that one transaction appends, each name a page at most once. */
    COW_RING_SLOTS_PER_PAGE = 2
};

struct cow_meta {
    uint64_t version;
    uint64_t free_head; /* positions only grow, and are taken modulo the size of the ring */
    uint64_t free_tail;
    uint32_t root;
    uint32_t last_page;
};

struct cow_base {
    uint64_t format;
    struct cow_geometry geometry;
    uint32_t unused[3];
    struct cow_meta metas[COW_META_PAGES];
};

struct cow_page {
    uint64_t version; /* that wrote it */
    uint32_t next;    /* of an overflow page */
    uint16_t level;
    uint16_t count; /* entries, or bytes of an overflow page */
    unsigned char body[];
};

struct cow_entry {
    uint32_t page; /* a child, a first overflow page, or none: the value follows the key */
    uint32_t value_bytes;
    uint16_t key_bytes;
    unsigned char bytes[];
};

struct cow_free_slot {
    uint64_t freed_by;
    uint64_t page;
};

_Static_assert(sizeof(struct cow_meta) == 32, "a meta page has no padding");
_Static_assert(sizeof(struct cow_base) == 96, "the base has no padding");
_Static_assert(sizeof(struct cow_page) == 16, "cowtree.h states the size of a page's header");
_Static_assert(offsetof(struct cow_entry, bytes) == 10, "cowtree.h states the longest key");
_Static_assert(PERSIST_LINE_BYTES % sizeof(struct cow_free_slot) == 0, "no slot spans two lines");
_Static_assert(COW_MAX_PAGE_BYTES % PERSIST_LINE_BYTES == 0, "pages are whole lines");
_Static_assert(COW_MAX_PAGE_BYTES <= UINT16_MAX, "a page's count can hold its bytes");

#endif
