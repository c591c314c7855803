/* Keeps the heap of an allocator that aborts when it is full well short of that. An allocation for
 * which there is no room is treated as if it had returned 0. */
#ifndef ROOM_H
#define ROOM_H

#include "base/base.h"

/* Whether this size may be asked for. `probed` is how much the checks of a recovery have taken, on
 * top of the workload's objects. */
bool room_is_left(uint64_t size, uint64_t probed);

/* What an object is taken to cost, with its header and rounding. */
uint64_t room_taken_by(uint64_t size);

#endif
