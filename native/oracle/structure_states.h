/* The oracle of a structure: the contents that runs without a crash pass through.
 *
 * A state is a sequence of operations, and what ct_dump writes after one thread has applied them to
 * a new structure. An episode is a run of ops that overlap in time. It has a state for each prefix
 * of each order that its ops could have taken effect in, and ends in the one that the recorded run
 * showed. After a crash, the contents must be those of a state that has every op that returned, and
 * none that had not begun.
 */
#ifndef STATES_H
#define STATES_H

#include "base/base.h"

enum {
    MAX_EPISODE_OPS = 3,
    MAX_ALLOWED_STATES = 19
};

struct dump {
    const char *bytes; /* NULL if it was not kept */
    uint64_t size;
    uint64_t digest;
};

struct state {
    uint32_t parent;
    uint32_t child; /* one of the states that follow it, or 0 */
    uint32_t operation;
    uint32_t ops; /* a mask of its episode's */
    bool known;
    bool unserial; /* it is, or follows, the end of an episode that no order explains */
    struct dump dump;
};

/* State 0 is the new structure. */
extern struct state *states;

void states_init(void);

/* Call ct_dump. The bytes are good until the next call. */
struct dump states_dump(void);

/* In the worker: make the states of the leg that has just been recorded. */
void states_prepare(bool complete);

/* Those that are allowed at the model's present point, oldest first. Returns how many. */
size_t states_allowed(uint32_t allowed[MAX_ALLOWED_STATES]);

#endif
