/* Finds the landmarks that a trace shows by itself, with no help from the code.
 *
 * A situation is the call path of a fence or a sync, with the set of call paths that stored since
 * the one before. The other landmarks are for what no branch shows: that the heap has grown old or
 * large, or that a store came far from the last one of the same code, as when a log wraps round.
 */
#ifndef SITUATIONS_H
#define SITUATIONS_H

#include "base/base.h"

void situations_note_all(void);

/* A hash of a store's call path, and of whether it and the words that go with it replace zeros:
 * code that is right on fresh space can be wrong on space that was used before. Where the path says
 * little, it also tells roughly how far into the file the store lies. */
uint64_t situation_of_store(uint32_t index);

#endif
