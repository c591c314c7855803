#include "stopwatch.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdalign.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "costs.h"

enum {
    QUICK_NS = 20 * 1000,
    ACCOUNT_LIFE_NS = 2 * 1000 * 1000,
    UNDISTURBED_ACCOUNT_NS = 200 * 1000,
    ACCOUNT_TRIES = 4,
    LISTING_BYTES = 4096,
    STATISTICS_BYTES = 128
};

static int64_t least(int64_t one, int64_t other) {
    return one < other ? one : other;
}

static int64_t greatest(int64_t one, int64_t other) {
    return one > other ? one : other;
}

/* 0 if the kernel does not say. */
static int64_t queued_ns_of(int threads, const char *thread) {
    char path[NAME_MAX + sizeof "/schedstat"];
    char text[STATISTICS_BYTES] = "";
    int64_t queued_ns = 0;
    snprintf(path, sizeof path, "%s/schedstat", thread);
    int file = openat(threads, path, O_RDONLY | O_CLOEXEC);
    if (file >= 0) {
        if (read(file, text, sizeof text - 1) > 0) {
            sscanf(text, "%*s %" SCNd64, &queued_ns);
        }
        close(file);
    }
    return queued_ns;
}

/* It does without opendir, which would call malloc, and that may be the allocator measured. */
static void add_queued_times(struct costs_account *account) {
    int threads = open("/proc/self/task", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (threads < 0) {
        return;
    }
    alignas(struct dirent64) char listing[LISTING_BYTES];
    long own = syscall(SYS_gettid);
    long bytes;
    while ((bytes = syscall(SYS_getdents64, threads, listing, sizeof listing)) > 0) {
        for (long at = 0; at < bytes;) {
            const struct dirent64 *entry = (const struct dirent64 *)(listing + at);
            long thread = atol(entry->d_name);
            int64_t *sum = thread == own ? &account->queued_ns : &account->others_queued_ns;
            *sum += thread > 0 ? queued_ns_of(threads, entry->d_name) : 0;
            at += entry->d_reclen;
        }
    }
    close(threads);
}

/* Its figures are of one moment only if nothing interrupts it, so a slow try is repeated. */
static struct costs_account take_account(void) {
    for (int tries = 1;; tries++) {
        int64_t start_ns = (int64_t)costs_now_ns();
        struct rusage usage;
        getrusage(RUSAGE_THREAD, &usage);
        struct costs_account account = {.sleeps = usage.ru_nvcsw};
        add_queued_times(&account);
        int64_t all_running_ns = (int64_t)costs_processor_ns();
        account.running_ns = (int64_t)costs_thread_ns();
        account.others_running_ns = all_running_ns - account.running_ns;
        account.now_ns = (int64_t)costs_now_ns();
        if (account.now_ns - start_ns < UNDISTURBED_ACCOUNT_NS || tries == ACCOUNT_TRIES) {
            return account;
        }
    }
}

/* The kernel does not say which thread a sleeper waited for. So the time that any other was queued
 * is taken off, but never so much that less is left than those threads ran. */
int64_t costs_asleep_ns(struct costs_account before, struct costs_account after) {
    if (after.sleeps == before.sleeps) {
        return 0;
    }
    int64_t awake_ns = after.running_ns - before.running_ns + after.queued_ns - before.queued_ns;
    int64_t slept_ns = greatest(after.now_ns - before.now_ns - awake_ns, 0);
    int64_t others_queued_ns = greatest(after.others_queued_ns - before.others_queued_ns, 0);
    int64_t others_running_ns = after.others_running_ns - before.others_running_ns;
    return greatest(slept_ns - others_queued_ns, least(slept_ns, others_running_ns));
}

void costs_stopwatch_start(struct costs_stopwatch *stopwatch) {
    int64_t now_ns = (int64_t)costs_now_ns();
    bool was_interrupted = now_ns - stopwatch->stop_ns > QUICK_NS;
    if (was_interrupted || now_ns - stopwatch->account.now_ns > ACCOUNT_LIFE_NS) {
        stopwatch->account = take_account();
        now_ns = stopwatch->account.now_ns;
    }
    stopwatch->start_ns = now_ns;
}

int64_t costs_stopwatch_stop(struct costs_stopwatch *stopwatch) {
    int64_t stop_ns = (int64_t)costs_now_ns();
    stopwatch->stop_ns = stop_ns;
    if (stop_ns - stopwatch->start_ns <= QUICK_NS) {
        return stop_ns - stopwatch->start_ns;
    }
    struct costs_account before = stopwatch->account;
    int64_t quick_ones_ns = stopwatch->start_ns - before.now_ns;
    int64_t running_ns = (int64_t)costs_thread_ns() - before.running_ns - quick_ones_ns;
    stopwatch->account = take_account();
    stopwatch->stop_ns = stopwatch->account.now_ns;
    int64_t charged_ns = greatest(running_ns, 0) + costs_asleep_ns(before, stopwatch->account);
    return least(charged_ns, stop_ns - stopwatch->start_ns);
}
