#include "explore/yardsticks.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "base/setup.h"
#include "drive/history.h"
#include "drive/kind.h"
#include "drive/reused_child.h"
#include "explore/crash_points.h"
#include "explore/exploration.h"
#include "oracle/recovery.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/resettable.h"
#include <dlfcn.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    CEILING_STRIDE = 16,
    BASELINE_STRIDE = 128,
    BLIND_STRIDE = 8
};

static struct {
    bool is_baseline;
    uint64_t stride;
    uint64_t images;
    bool finished;
    bool wants_worker;
} *bench;

static void recover(void) {
    recovery_run(DEPTH_LIGHT);
    recovery_undo();
}

static void recover_in_new_process(void) {
    watch_start();
    recover();
}

static void find_next_sample(void) {
    allow_reset();
    reused_child_spare_call_paths();
    watch_start();
    while (!reset_is_forbidden() && !bench->wants_worker) {
        bench->finished = !points_next_image();
        if (bench->finished) {
            return;
        }
        recover();
        if (++bench->images % bench->stride) {
            continue;
        }
        bench->wants_worker = reset_is_forbidden() || bench->is_baseline;
        uint64_t start_ns = now_ns();
        for (uint64_t round = 0;
             round < bench->stride && !reset_is_forbidden() && !bench->wants_worker; round++) {
            recover();
            reply_count_state();
        }
        reply_add_time(bench->wants_worker ? 0 : now_ns() - start_ns);
    }
}

static void run_program(void) {
    char size[24];
    char *arguments[] = {"crashtest-worker", (char *)setup()->library,
                         (char *)files_heap_directory(), size, NULL};
    pid_t child;
    int result = 0;
    snprintf(size, sizeof size, "%llu", (unsigned long long)setup()->heap_size);
    require(posix_spawn(&child, "/proc/self/exe", NULL, NULL, arguments, environ) == 0,
            "start a program");
    waitpid(child, &result, 0);
    if (result) {
        give_up(TROUBLE_INTERNAL, "recovery in a new program ended with status %#x", result);
    }
    files_repair();
}

void yardsticks_measure(const struct exploration *how, bool baseline) {
    bench = bench ? bench : share(sizeof *bench);
    bench->finished = false;
    bench->is_baseline = baseline;
    bench->stride = how->blind ? BLIND_STRIDE : baseline ? BASELINE_STRIDE : CEILING_STRIDE;
    history_clear();
    history_record(ALL_OPS);
    history_seek(0);
    files_repair();
    points_begin(how);
    while (!bench->finished) {
        bench->wants_worker = false;
        recovery_in_child(find_next_sample);
        uint64_t start_ns = now_ns();
        if (bench->wants_worker && bench->is_baseline) {
            run_program();
        } else if (bench->wants_worker) {
            recovery_in_child(recover_in_new_process);
        }
        if (bench->wants_worker) {
            reply_count_state();
            reply_add_time(now_ns() - start_ns);
        }
    }
}

static void ignore_object(ct_ref ref, size_t size) {
    (void)ref, (void)size;
}

int yardsticks_recover_once(char *const *arguments) {
    void *library = dlopen(arguments[0], RTLD_NOW);
    if (!library) {
        return EXIT_FAILURE;
    }
    __typeof__(ct_open) *open_heap = dlsym(library, "ct_open");
    __typeof__(ct_check) *check = dlsym(library, "ct_check");
    __typeof__(ct_walk) *walk = dlsym(library, "ct_walk");
    if (open_heap(arguments[1], strtoull(arguments[2], NULL, 10)) != 0 || (check && check())) {
        return EXIT_FAILURE;
    }
    if (walk) {
        walk(ignore_object);
    }
    return EXIT_SUCCESS;
}
