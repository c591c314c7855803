/* Times one operation at a time, leaving out the time that other processes took from it.
 *
 * An operation is charged for the time that its thread runs, and for the time that it sleeps, as it
 * does when it waits for another thread of the target. It is not charged while its thread, or the
 * thread that it sleeps for, is ready to run but has no processor.
 *
 * Asking the kernel for those times costs more than most operations do. So a quick operation gets
 * its elapsed time, and only a slow one is judged by the accounts before and after it.
 */
#ifndef COSTS_STOPWATCH_H
#define COSTS_STOPWATCH_H

#include <stdint.h>

/* What the kernel has counted up to one moment. "Queued" is ready to run, with no processor. */
struct costs_account {
    int64_t now_ns;
    int64_t sleeps;
    int64_t running_ns;
    int64_t queued_ns;
    int64_t others_running_ns; /* these two are sums over the process's other threads */
    int64_t others_queued_ns;
};

struct costs_stopwatch {
    struct costs_account account; /* no slow operation has run since it was taken */
    int64_t start_ns;
    int64_t stop_ns;
};

/* The stopwatch starts as all zero, and is for one thread. */
void costs_stopwatch_start(struct costs_stopwatch *stopwatch);

/* Returns the nanoseconds that the operation is charged. */
int64_t costs_stopwatch_stop(struct costs_stopwatch *stopwatch);

/* How long the thread slept between two accounts, less what other processes added to that. */
int64_t costs_asleep_ns(struct costs_account before, struct costs_account after);

#endif
