/* The processors that the target sees. There are PROCESSOR_COUNT of them on every machine, and the
 * steps say on which one each runs, so that a trace replays anywhere. A thread that the target has
 * pinned stays where it is allowed.
 */
#ifndef VIRTUAL_PROCESSORS_H
#define VIRTUAL_PROCESSORS_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

/* A set of processors, with a bit for each. */
typedef uint8_t processor_set;

/* In a new session or recovery: no thread is pinned, and none has asked where it is. */
void virtual_processors_reset(void);

/* The calling thread goes on with this `processor` of a step. The target's own follow it about. */
void virtual_processors_choose(uint32_t choice);

/* Where the calling thread is; and whether any has asked that since the reset. */
int virtual_processors_present(void);
bool virtual_processors_were_asked(void);

processor_set virtual_processors_allowed(pthread_t thread);
void virtual_processors_allow(pthread_t thread, processor_set set);

#endif
