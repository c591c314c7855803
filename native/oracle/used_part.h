/* The used part of a heap is what lies near some store of the present trace. A heap that is too
 * large to fill, or that grows, is filled only that far: see capacity.h.
 *
 * It is kept as ranges of the heap's files. A twin of the heap has files of the same names.
 */
#ifndef USED_PART_H
#define USED_PART_H

#include "drive/kind.h"

void used_part_init(void);

/* In the worker: find it, with room around each store for objects of this size. Returns its bytes.
 */
uint64_t used_part_find(uint64_t largest_size);

/* In a child, once the heap is open. */
void used_part_begin(void);

struct overlap {
    uint64_t bytes;    /* of the object that lie in the used part */
    uint64_t distance; /* to it. In a file that the trace lacks, it grows with each such file */
};

struct overlap used_part_overlap(ct_ref ref, uint64_t size);

#endif
