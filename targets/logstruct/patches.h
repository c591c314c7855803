/* The updates that lie over one piece. A set of patches never changes, since readers take no lock.
 * These functions make a new set, and count what it leaves out as dead. NULL is the empty set. */
#ifndef LOGSTRUCT_PATCHES_H
#define LOGSTRUCT_PATCHES_H

#include "heap.h"

struct ls_patch {
    uint64_t position;
    uint64_t version;
    uint32_t start; /* in the piece */
    uint32_t end;
};

/* In order, and disjoint. */
struct ls_patches {
    uint32_t count;
    uint32_t bytes; /* what they would take as entries */
    struct ls_patch items[];
};

/* Add a whole entry. It covers older patches, and newer ones cover it. */
struct ls_patches *ls_patches_with(struct ls_heap *heap, const struct ls_patches *old,
                                   struct ls_patch added);

/* Keep only the patches that are newer than `version`. */
struct ls_patches *ls_patches_after(struct ls_heap *heap, const struct ls_patches *old,
                                    uint64_t version);

#endif
