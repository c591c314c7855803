#include "sandbox/watchdog.h"

#include "base/setup.h"
#include <dirent.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum {
    BLOCKED_GRACE_MS = 1000,
    MOST_GENERATIONS = 16,
    FIELDS_BEFORE_CHILD_TIMES = 13
};

struct activity {
    int signal; /* if not 0, each thread is sent this as it is looked at */
    uint64_t cpu_ns;
    bool running; /* or waiting for a processor or a disk */
};

static bool read_text(const char *path, char *text, size_t size) {
    int descriptor = open(path, O_RDONLY);
    ssize_t length = read(descriptor, text, size - 1);
    close(descriptor);
    text[length > 0 ? length : 0] = '\0';
    return length > 0;
}

/* The fields of a thread's stat file from its state on, or NULL if it is gone. */
static const char *read_stat(pid_t process, pid_t thread, char *text, size_t size) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task/%d/stat", process, thread);
    const char *name_end = read_text(path, text, size) ? strrchr(text, ')') : NULL;
    return name_end ? name_end + 2 : NULL;
}

/* With that of the children which it has waited for. */
static uint64_t cpu_ns_of(pid_t process) {
    char text[1024];
    clockid_t clock;
    struct timespec used = {0};
    unsigned long user = 0;
    unsigned long system = 0;
    if (clock_getcpuclockid(process, &clock) == 0) {
        clock_gettime(clock, &used);
    }
    const char *field = read_stat(process, process, text, sizeof text);
    for (int skipped = 0; field && skipped < FIELDS_BEFORE_CHILD_TIMES; skipped++) {
        field = strchr(field + 1, ' ');
    }
    sscanf(field ? field : "", "%lu %lu", &user, &system);
    return used.tv_sec * (uint64_t)NS_PER_SECOND + used.tv_nsec +
           (user + system) * (NS_PER_SECOND / sysconf(_SC_CLK_TCK));
}

static void add_process(pid_t process, int generation, struct activity *activity);

static void add_thread(pid_t process, pid_t thread, int generation, struct activity *activity) {
    char text[4096];
    char path[64];
    const char *state = read_stat(process, thread, text, sizeof text);
    if (activity->signal) {
        tgkill(process, thread, activity->signal);
    }
    activity->running |= state && (*state == 'R' || *state == 'D');
    snprintf(path, sizeof path, "/proc/%d/task/%d/children", process, thread);
    read_text(path, text, sizeof text);
    char *next = text;
    for (pid_t child; generation < MOST_GENERATIONS && (child = strtol(next, &next, 10));) {
        add_process(child, generation + 1, activity);
    }
}

static void add_process(pid_t process, int generation, struct activity *activity) {
    char path[64];
    snprintf(path, sizeof path, "/proc/%d/task", process);
    DIR *threads = opendir(path);
    if (!threads) {
        return;
    }
    activity->cpu_ns += cpu_ns_of(process);
    for (const struct dirent *entry; (entry = readdir(threads));) {
        if (atoi(entry->d_name)) {
            add_thread(process, atoi(entry->d_name), generation, activity);
        }
    }
    closedir(threads);
}

void watchdog_signal_threads(pid_t child, int signal) {
    add_process(child, 0, &(struct activity){.signal = signal});
}

bool watchdog_has_hung(struct watchdog *watchdog, uint64_t progress) {
    if (watchdog->progress != progress) {
        watchdog->progress = progress;
        watchdog->looked_at_ns = watchdog->busy_ns = watchdog->asleep_ns = 0;
        return false;
    }
    struct activity activity = {0};
    add_process(watchdog->child, 0, &activity);
    uint64_t now = now_ns();
    if (watchdog->looked_at_ns) {
        /* Work on several processors at once counts only for the time that it took. */
        uint64_t used_ns = activity.cpu_ns - least(activity.cpu_ns, watchdog->cpu_ns);
        watchdog->busy_ns += least(used_ns, now - watchdog->looked_at_ns);
        watchdog->asleep_ns +=
            activity.running ? 0 : least(WATCHDOG_TICK_NS, now - watchdog->looked_at_ns);
    }
    watchdog->cpu_ns = activity.cpu_ns;
    watchdog->looked_at_ns = now;
    uint64_t patience_ns = (uint64_t)watchdog->patience_ms * NS_PER_MS;
    bool is_hurried = watchdog->patience_ms < setup()->patience_ms || watchdog->has_no_grace;
    uint64_t grace_ns = is_hurried ? 0 : (uint64_t)BLOCKED_GRACE_MS * NS_PER_MS;
    return watchdog->busy_ns > patience_ns || watchdog->asleep_ns > patience_ns + grace_ns;
}
