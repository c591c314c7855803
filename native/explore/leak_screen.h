/* Judging an image by its capacity costs several processes, so only a few can have that. This is a
 * cheap first test that finds the ones which are worth it.
 *
 * The trace is cut into stretches, each from one moment with no operation running to the next. In a
 * sample of stretches, chosen by the code that they run, every recovery ends with a rough measure
 * of how much the heap can hold. An image that holds less than those at both ends of its stretch is
 * a suspect. That is no verdict: suspects are judged in full afterwards.
 */
#ifndef LEAK_SCREEN_H
#define LEAK_SCREEN_H

#include "explore/exploration.h"
#include "explore/sampling.h"

enum {
    MAX_SUSPECTS = 3
};

struct suspects {
    uint32_t count;
    struct pick list[MAX_SUSPECTS];
};

void leak_screen_init(void);
void leak_screen_begin(const struct exploration *how);

/* Call after each complete recovery, before it is undone. */
void leak_screen_recovery(void);

/* Call when all images up to the next crash are done, and then ask for the suspects. */
void leak_screen_end(void);
const struct suspects *leak_screen_suspects(void);

/* Whether the present image must have a recovery for the screen's sake. */
bool leak_screen_wants_recovery(void);

#endif
