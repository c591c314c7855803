/* Chooses which processors this process runs on. Handing over within one processor, between threads
 * or between the worker and a child, is several times faster than waking another. The target sees
 * other processors: those of emulate/virtual_processors.h. */
#ifndef PROCESSORS_H
#define PROCESSORS_H

#include "base/base.h"
#include <sched.h>

/* Move to the worker's own processor, if it has one. */
void processors_init(void);

/* Stay on the present processor, until processors_go_home. */
void processors_stay(void);
void processors_go_home(void);

/* For threads that run freely. */
void processors_use_all(void);

#endif
