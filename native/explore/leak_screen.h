/* Finding the images that are worth a judgement by capacity, which costs several processes.
 *
 * An episode runs from one point with nothing in flight to the next. In a sample of episodes,
 * chosen by the code that they run, every recovery ends with a coarse fill in the same process.
 * An image that holds less than those at both ends of its episode is a suspect. That is no verdict:
 * suspects are judged in full once the leg is done.
 */
#ifndef AUDIT_H
#define AUDIT_H

#include "explore/sampling.h"

enum {
    MAX_SUSPECTS = 3
};

struct suspects {
    uint32_t count;
    struct pick list[MAX_SUSPECTS];
};

extern struct suspects *suspects;

void audit_init(void);
void audit_begin(void);

/* Call after each complete recovery, before it is undone. */
void audit_recovery(void);

/* Call when the leg is done. */
void audit_end(void);

#endif
