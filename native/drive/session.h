/* A session is the life of one process of the target: it opens the heap, runs steps on their
 * threads, and closes the heap.
 *
 * Steps start in the order of the workload. The next one starts when the one before has finished,
 * or has been preempted or blocked, so only the steps themselves make threads overlap.
 */
#ifndef SESSION_H
#define SESSION_H

#include "base/base.h"

/* A leg is the sessions between one crash and the next, and this is what is left of one. Steps are
 * counted on past the end, and wrap round. The last session sets end_step to 0. */
struct leg {
    uint32_t next_step;
    uint32_t end_step;
    uint32_t ops_left;
    uint32_t reopenings; /* that the next step has made, if it is a burst of them */
    uint64_t steps_ns;   /* how long the steps took, where the kind knows */
    bool after_crash;
    bool free_running;      /* no scheduler and no recording: only a real kill ends it */
    uint64_t kill_after_ns; /* then the processor time from the first step to it: under 1 s */
};

void session_init(void);
void session_begin_leg(struct leg planned);
const struct leg *session_leg(void);
void session_note_duration(uint64_t steps_ns);

/* The body of a child. It stops at the end of the leg or after a STEP_REOPEN. */
void session_run(void);

#endif
