/* This process's mappings of the heap's files, and where new mappings land.
 *
 * A mapping that asks for no address is placed past everything that earlier sessions mapped, so a
 * stored raw pointer shows. Between recoveries in one process a mapping of the heap is parked:
 * it stays, with its page tables, and the same request gets it back without a system call.
 */
#ifndef MAPPINGS_H
#define MAPPINGS_H

#include "base/base.h"
#include <sys/types.h>

struct mapping {
    char *start;
    size_t size;
    uint64_t location;
    int protection;
    bool shared;
    bool parked;
    bool chosen;  /* the target asked for this address */
    bool altered; /* by mprotect or mremap, so that it cannot be parked */
};

extern struct mapping mappings[];
extern size_t mapping_count;

/* Every mapping lies in this range. */
extern uintptr_t mappings_low;
extern uintptr_t mappings_span;

/* Where the next session's mappings start, and whether any session mapped the heap. */
struct placement {
    uintptr_t next;
    bool heap_mapped;
};

extern struct placement *placement;

void mappings_init(void);
void mappings_start_session(void);

static inline struct mapping *mapping_at(const void *address) {
    for (size_t index = 0; index < mapping_count; index++) {
        if ((uintptr_t)address - (uintptr_t)mappings[index].start < mappings[index].size) {
            return &mappings[index];
        }
    }
    return NULL;
}

static inline uint64_t mapping_location(const struct mapping *mapping, const void *address) {
    return mapping->location + ((const char *)address - mapping->start);
}

/* How much of a range that starts in a mapping lies in it. */
static inline size_t mapping_clamp(const struct mapping *mapping, const void *address,
                                   size_t size) {
    return least(size, mapping->start + mapping->size - (const char *)address);
}

/* The system calls, as the target sees them. */
void *mappings_map(void *address, size_t size, int protection, int flags, int descriptor,
                   off_t offset);
int mappings_unmap(void *address, size_t size);
void *mappings_remap(void *address, size_t size, size_t new_size, int flags, void *new_address);
int mappings_protect(void *address, size_t size, int protection);

/* Whether some byte of the heap can be reached at two addresses. */
bool mappings_have_aliases(void);

/* Whether the target's constructors mapped memory that it can write: no reset puts that back. */
bool mappings_have_unsaved_memory(void);
void mappings_note_unsaved_memory(void);

/* The target is about to look at the whole address space. */
void mappings_drop_parked(void);

/* Take back what a recovery mapped. */
void mappings_reset(void);

#endif
