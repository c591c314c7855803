/* The driver plays the application that uses an allocator. It carries out each op, one atomic
 * change to the graph of objects, in the order that a careful program would: initialise, persist,
 * publish, persist; or unlink, persist, free. */
#ifndef DRIVER_H
#define DRIVER_H

#include "base/base.h"

/* Add an event of the driver's to the trace, and to the object graph. */
void driver_mark(enum event_kind kind, uint64_t before, uint64_t after);

/* Run ops `first` to `last` as one step of the target's. */
void driver_perform(uint32_t first, uint32_t last);

/* Make the store of an op again, and persist it. A kill may have come between the driver's store
 * and its flush, and building on that store would be the driver's bug, not the target's. */
void driver_persist_again(const struct op *op);

#endif
