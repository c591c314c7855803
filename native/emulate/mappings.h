/* The engine's version of mmap and its relatives, which decides where each mapping lands.
 *
 * A mapping that asks for no address is placed past everything that earlier sessions mapped, so
 * that a raw pointer stored in the heap goes stale, as it would in real life.
 *
 * Mapping the heap again for each recovery would be slow. So between recoveries in one process the
 * mapping is parked: it stays, with its page tables, and the same request gets it back without a
 * system call.
 */
#ifndef MAPPINGS_H
#define MAPPINGS_H

#include "base/base.h"
#include <sys/types.h>

/* Where the next session's mappings start, and whether any session mapped the heap. */
struct placement {
    uintptr_t next;
    size_t malloc_bytes; /* how much of persistent_malloc.h's file is taken */
    bool heap_mapped;
};

void mappings_init(void);
void mappings_start_session(void);

/* Whether the heap lies on a disk, behind a page cache, or else in persistent memory. */
void mappings_set_medium(bool page_cache);
bool mappings_are_over_page_cache(void);

/* Whoever runs a session that must leave no mark saves this first, and restores it afterwards. */
struct placement mappings_placement(void);
void mappings_restore_placement(struct placement saved);

void mappings_note_malloc_bytes(size_t bytes);

/* The system calls, as the target sees them. */
void *mappings_map(void *address, size_t size, int protection, int flags, int descriptor,
                   off_t offset);
int mappings_unmap(void *address, size_t size);
void *mappings_remap(void *address, size_t size, size_t new_size, int flags, void *new_address);
int mappings_protect(void *address, size_t size, int protection);

/* Whether the target's constructors mapped memory that it can write: no reset puts that back. */
bool mappings_have_unsaved_memory(void);
void mappings_note_unsaved_memory(void);

/* Really unmap what is parked, as when the target is about to look at its address space. */
void mappings_drop_parked(void);

/* Take back what a recovery mapped. */
void mappings_reset(void);

#endif
