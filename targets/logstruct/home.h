/* Chooses the home of each new object, the address by which the application knows it, and refuses
 * an object that would overfill the heap. Nothing here is persistent. */
#ifndef LOGSTRUCT_HOME_H
#define LOGSTRUCT_HOME_H

#include "heap.h"

enum {
    LS_GROUP_CHARGE = LS_ENTRY_HEADER_BYTES + LS_WORD_BYTES /* its tombstone, while it is in use */
};

/* Beyond its length, a piece is charged its header, and its tombstone unless a group shares that.
 */
static inline uint64_t ls_piece_charge(uint64_t home) {
    return ls_is_grouped(home) ? LS_ENTRY_HEADER_BYTES : 2 * LS_ENTRY_HEADER_BYTES;
}

/* Take a slot and charge for the object. Returns 0 if that would pass the capacity. */
uint64_t ls_home_take(struct ls_heap *heap, uint64_t size);

/* Give back one piece. The slot goes with the first piece, so that one comes last. */
void ls_home_release(struct ls_heap *heap, uint64_t piece, uint64_t length);

/* Take the slots and charges of everything in the map. */
void ls_home_rebuild(struct ls_heap *heap);
bool ls_home_is_taken(const struct ls_heap *heap, uint64_t home);
void ls_home_destroy(struct ls_heap *heap);

#endif
