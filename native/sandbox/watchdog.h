/* Decides whether a child has hung, which means that it has made no progress for too long.
 *
 * All its threads count, and all processes that it has started. The time for which any of them runs
 * counts, and so does the time for which they all sleep. The time for which one waits for a
 * processor does not, so that a loaded machine causes no hang.
 */
#ifndef WATCHDOG_H
#define WATCHDOG_H

#include "base/base.h"
#include <sys/types.h>

enum {
    WATCHDOG_TICK_NS = 20000000
};

/* The caller sets the first three fields, and leaves the rest zero. */
struct watchdog {
    pid_t child;
    uint32_t patience_ms;
    bool has_no_grace; /* sleep gets no more time than work does */
    uint64_t progress;
    uint64_t looked_at_ns;
    uint64_t cpu_ns;
    uint64_t busy_ns;
    uint64_t asleep_ns;
};

/* Call once a tick, with a count that the child raises whenever it gets somewhere. */
bool watchdog_has_hung(struct watchdog *watchdog, uint64_t progress);

/* Send a signal to each of the threads that it watches. */
void watchdog_signal_threads(pid_t child, int signal);

#endif
