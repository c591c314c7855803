/* The volatile state of the open heap: its mapping, its lock, and which thread owns which slot.
 *
 * Ownership is not stored in the heap, so after a crash every slot is vacant. A thread takes the
 * first vacant slot, with whatever a dead owner left in its pool.
 */
#ifndef UNDOLOG_SESSION_H
#define UNDOLOG_SESSION_H

#include "pool.h"

/* The open heap, or NULL. */
extern struct undolog_header *undolog_heap;

/* What a variant adds to the paper's design. All zero for the design itself. */
struct undolog_variant {
    uint64_t journal_bytes;

    /* Called, without the lock, on a slot that is about to fall vacant. */
    void (*settle)(const struct undolog_slot *slot);
};

/* Returns 0, or -1 with errno set. */
int undolog_session_start(const char *path, size_t size, struct undolog_variant variant);
void undolog_session_end(void);

/* End the session without writing to the heap. */
void undolog_session_abandon(void);

struct undolog_slot undolog_slot_at(struct undolog_header *heap, size_t index);

/* The heap's lock covers the superblock region's metadata, and the vacant slots. */
void undolog_lock(void);
void undolog_unlock(void);

/* Find the calling thread's slot, claiming one on first use. Returns false with errno set. */
bool undolog_own_slot(struct undolog_slot *slot);

/* Flush back the caller's pool and those of all vacant slots. Needs the lock. */
void undolog_reclaim(const struct undolog_slot *own);

#endif
