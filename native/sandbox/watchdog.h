/* Decides whether a child has hung, which means that it has made no progress for too long.
 *
 * Its processor time counts, and so does the time for which it sleeps. The time for which it waits
 * for a processor does not, so that a loaded machine causes no hang.
 */
#ifndef WATCHDOG_H
#define WATCHDOG_H

#include "base/base.h"
#include <sys/types.h>

enum {
    WATCHDOG_TICK_NS = 20000000
};

/* The caller sets the first two fields, and leaves the rest zero. */
struct watchdog {
    pid_t child;
    uint32_t patience_ms;
    bool started;
    uint64_t progress;
    uint64_t cpu_at_progress_ns;
    uint64_t asleep_ns;
};

/* Call once a tick, with a count that the child raises whenever it gets somewhere. */
bool watchdog_has_hung(struct watchdog *watchdog, uint64_t progress);

#endif
