/* The home space, and the admission of objects. Nothing here is persistent. */
#ifndef LOGSTRUCT_HOME_H
#define LOGSTRUCT_HOME_H

#include "heap.h"

enum {
    LS_PIECE_CHARGE = 2 * LS_ENTRY_HEADER_BYTES /* its own header, and its tombstone */
};

/* Take a slot and charge for the object. Returns 0 if that would pass the capacity. */
uint64_t ls_home_take(struct ls_heap *heap, uint64_t size);

/* Give back one piece. The slot goes with the first piece, so that one comes last. */
void ls_home_release(struct ls_heap *heap, uint64_t piece, uint64_t length);

/* Take the slots and charges of everything in the map. */
void ls_home_rebuild(struct ls_heap *heap);
bool ls_home_is_taken(const struct ls_heap *heap, uint64_t home);
void ls_home_destroy(struct ls_heap *heap);

#endif
