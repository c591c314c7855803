/* Carrying out ops on the target, in the order that a careful program would: initialise, persist,
 * publish, persist; unlink, persist, free. */
#ifndef DRIVER_H
#define DRIVER_H

#include "base/base.h"

/* Add an event of the driver's to the trace, and to the model. */
void driver_mark(enum event_kind kind, uint64_t before, uint64_t after);

/* Run ops `first` to `last` as one step of the target's. */
void driver_perform(uint32_t first, uint32_t last);

/* After a crash: see which of the ops in flight recovery shows, and go on from there. */
void driver_adopt(void);

#endif
