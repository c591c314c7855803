/* The persistent layout of a journal: what is left to do if its thread's transaction stops here.
 *
 * A slot's undo log makes one change to the metadata atomic. The journal ties several such changes,
 * and writes to blocks, into one. An allocation is undone by freeing the block, not by restoring
 * words, so other threads can use the same lists while the transaction is open.
 *
 * Glossary
 *   record  Old bytes of the heap, and then a word with their count and offset. Not aligned.
 *   agenda  One word that says how much of `records`, `allocated` and `freed` counts.
 *   settle  Restore the records, free the blocks, and so leave the agenda empty.
 *
 * Invariants
 *   1. What the agenda counts is durable, and each block that it counts is allocated.
 *   2. Before a commit the agenda counts no frees, and after it nothing else. So settling aborts a
 *      transaction that has not committed, and finishes one that has.
 *   3. A block enters `allocated`, and leaves either list, in the metadata change that allocates or
 *      frees it.
 *   4. No record lies in a block of `allocated`.
 */
#ifndef UNDOLOG_JOURNAL_H
#define UNDOLOG_JOURNAL_H

#include "pool.h"
#include "undolog_tx.h"

union undolog_agenda {
    uint64_t word;
    struct {
        uint32_t record_bytes;
        uint16_t allocated_count;
        uint16_t freed_count;
    };
};

struct undolog_journal {
    alignas(PERSIST_LINE_BYTES) union undolog_agenda agenda;
    uint32_t is_open;      /* these two mean nothing after a crash */
    uint32_t frees_wanted; /* how much of `freed` will count at the commit */
    PP allocated[PMA_TX_BLOCKS_MAX];
    PP freed[PMA_TX_BLOCKS_MAX];
    unsigned char records[PMA_TX_WRITE_BYTES_MAX];
};

_Static_assert(sizeof(union undolog_agenda) == sizeof(uint64_t), "one store commits");
_Static_assert(sizeof(struct undolog_journal) == 39 * PERSIST_LINE_BYTES, "journals share no line");
_Static_assert(sizeof(undolog_word) == PMA_TX_WRITE_OVERHEAD_BYTES, "a record ends with one word");

static inline struct undolog_journal *undolog_journal_of(const struct undolog_slot *slot) {
    struct undolog_pool *pools_end = undolog_pools(slot->heap) + slot->heap->slot_count;
    return (struct undolog_journal *)pools_end + (slot->log - undolog_logs(slot->heap));
}

/* Whether a transaction may write these bytes: they are the root, or among the superblocks. */
bool undolog_journal_can_cover(const struct undolog_header *heap, PP start, size_t size);

/* Make a durable record of these bytes. Returns false if there is no room. */
bool undolog_journal_save(const struct undolog_slot *slot, PP start, size_t size);

/* Allocate a block, and add it to `allocated`, which must have room. */
PP undolog_journal_allocate(const struct undolog_slot *slot, size_t size);

/* Commit, once every write of the transaction is being written back. Then settle. */
void undolog_journal_commit(const struct undolog_slot *slot);

void undolog_journal_settle(const struct undolog_slot *slot);

/* Settle every journal. Returns false, having changed nothing, if one is damaged. */
bool undolog_journals_recover(struct undolog_header *heap);

#endif
