#include "sandbox/watchdog.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    BLOCKED_GRACE_MS = 1000
};

static uint64_t child_cpu_ns(pid_t child) {
    clockid_t clock;
    struct timespec used = {0};
    if (clock_getcpuclockid(child, &clock) == 0) {
        clock_gettime(clock, &used);
    }
    return used.tv_sec * (uint64_t)NS_PER_SECOND + used.tv_nsec;
}

static bool child_is_running(pid_t child) {
    char text[256];
    snprintf(text, sizeof text, "/proc/%d/stat", child);
    int descriptor = open(text, O_RDONLY);
    ssize_t length = read(descriptor, text, sizeof text - 1);
    close(descriptor);
    const char *name_end = length > 0 ? memrchr(text, ')', length) : NULL;
    return name_end && (name_end[2] == 'R' || name_end[2] == 'D');
}

bool watchdog_has_hung(struct watchdog *watchdog, uint64_t progress) {
    uint64_t patience_ns = (uint64_t)watchdog->patience_ms * NS_PER_MS;
    if (!watchdog->started || watchdog->progress != progress) {
        watchdog->started = true;
        watchdog->progress = progress;
        watchdog->cpu_at_progress_ns = child_cpu_ns(watchdog->child);
        watchdog->asleep_ns = 0;
        return false;
    }
    watchdog->asleep_ns += child_is_running(watchdog->child) ? 0 : WATCHDOG_TICK_NS;
    return child_cpu_ns(watchdog->child) > watchdog->cpu_at_progress_ns + patience_ns ||
           watchdog->asleep_ns > patience_ns + (uint64_t)BLOCKED_GRACE_MS * NS_PER_MS;
}
