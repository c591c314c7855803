/* The public calls of transactions. They check their arguments and the thread's state, and leave
 * the work to journal.c. */
#include "undolog_tx.h"

#include <errno.h>
#include <string.h>

#include "block.h"
#include "journal.h"
#include "session.h"

static int fail(int error) {
    errno = error;
    return -1;
}

int PMA_txStart(const char *heapfile, size_t size) {
    struct undolog_variant variant = {sizeof(struct undolog_journal), undolog_journal_settle};
    if (undolog_session_start(heapfile, size, variant) != 0) {
        return -1;
    }
    if (!undolog_journals_recover(undolog_heap)) {
        undolog_session_abandon();
        return fail(EINVAL);
    }
    return 0;
}

/* The calling thread's journal, if it is open or closed as wanted. Else NULL, with errno set. */
static struct undolog_journal *own_journal(struct undolog_slot *slot, bool open) {
    if (!undolog_own_slot(slot)) {
        return NULL;
    }
    struct undolog_journal *journal =
        slot->heap->journal_bytes > 0 ? undolog_journal_of(slot) : NULL;
    if (journal == NULL || journal->is_open != open) {
        errno = journal == NULL || open ? EINVAL : EBUSY;
        return NULL;
    }
    return journal;
}

int PMA_txBegin(void) {
    struct undolog_slot slot;
    struct undolog_journal *journal = own_journal(&slot, false);
    if (journal == NULL) {
        return -1;
    }
    journal->is_open = true;
    journal->frees_wanted = 0;
    return 0;
}

static int end_with(void (*end)(const struct undolog_slot *slot)) {
    struct undolog_slot slot;
    if (own_journal(&slot, true) == NULL) {
        return -1;
    }
    end(&slot);
    return 0;
}

int PMA_txCommit(void) {
    return end_with(undolog_journal_commit);
}

int PMA_txAbort(void) {
    return end_with(undolog_journal_settle);
}

PP PMA_txMalloc(size_t size) {
    struct undolog_slot slot;
    const struct undolog_journal *journal = own_journal(&slot, true);
    if (journal == NULL) {
        return NULLPP;
    }
    if (journal->agenda.allocated_count == PMA_TX_BLOCKS_MAX) {
        errno = ENOBUFS;
        return NULLPP;
    }
    return undolog_journal_allocate(&slot, size);
}

int PMA_txFree(PP pointer) {
    struct undolog_slot slot;
    struct undolog_journal *journal = own_journal(&slot, true);
    if (journal == NULL || pointer == NULLPP) {
        return journal == NULL ? -1 : 0;
    }
    uint32_t count = journal->frees_wanted;
    bool valid = undolog_usable_bytes(slot.heap, pointer) > 0;
    for (size_t index = 0; index < count; index++) {
        valid = valid && journal->freed[index] != pointer;
    }
    if (!valid || count == PMA_TX_BLOCKS_MAX) {
        return fail(valid ? ENOBUFS : EINVAL);
    }
    journal->freed[count] = pointer;
    journal->frees_wanted = count + 1;
    return 0;
}

/* The free comes first, because until the commit it is the easier one to take back. */
PP PMA_txRealloc(PP pointer, size_t size) {
    if (pointer == NULLPP) {
        return PMA_txMalloc(size);
    }
    struct undolog_slot slot;
    struct undolog_journal *journal = own_journal(&slot, true);
    if (journal == NULL || PMA_txFree(pointer) != 0) {
        return NULLPP;
    }
    PP moved = PMA_txMalloc(size);
    if (moved == NULLPP) {
        journal->frees_wanted--;
        return NULLPP;
    }
    size_t old_size = undolog_usable_bytes(slot.heap, pointer);
    PMA_txWrite(moved, undolog_at(slot.heap, pointer), size < old_size ? size : old_size);
    return moved;
}

/* Whether the bytes lie in a block of this transaction, which an abort would free anyway. */
static bool is_new(const struct undolog_slot *slot, PP start, size_t size) {
    const struct undolog_journal *journal = undolog_journal_of(slot);
    for (size_t index = journal->agenda.allocated_count; index > 0; index--) {
        PP block = journal->allocated[index - 1];
        if (start >= block && start + size <= block + undolog_usable_bytes(slot->heap, block)) {
            return true;
        }
    }
    return false;
}

/* See to it that an abort undoes a write to these bytes. */
static int cover(PP start, size_t size) {
    struct undolog_slot slot;
    if (own_journal(&slot, true) == NULL) {
        return -1;
    }
    if (!undolog_journal_can_cover(slot.heap, start, size)) {
        return fail(EINVAL);
    }
    bool covered =
        size == 0 || is_new(&slot, start, size) || undolog_journal_save(&slot, start, size);
    return covered ? 0 : fail(ENOBUFS);
}

int PMA_txWrite(PP to, const void *from, size_t size) {
    if (cover(to, size) != 0) {
        return -1;
    }
    memmove(undolog_at(undolog_heap, to), from, size);
    persist_flush(undolog_at(undolog_heap, to), size);
    return 0;
}

int PMA_txSetRoot(PP pointer) {
    return PMA_txWrite(offsetof(struct undolog_header, root), &pointer, sizeof pointer);
}

const char *PMA_txCheck(void) {
    struct undolog_header *heap = undolog_heap;
    const char *problem = heap->journal_bytes > 0 ? PMA_check() : "the heap has no journals";
    for (size_t index = 0; index < heap->slots_used && problem == NULL; index++) {
        struct undolog_slot slot = undolog_slot_at(heap, index);
        const struct undolog_journal *journal = undolog_journal_of(&slot);
        if (journal->is_open || journal->agenda.word != 0) {
            problem = "a journal is not settled";
        }
    }
    return problem;
}
