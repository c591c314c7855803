#include "explore/yardsticks.h"

#include "drive/history.h"
#include "drive/target.h"
#include "explore/crash_points.h"
#include "oracle/recovery.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/process.h"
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
    uint64_t images;
    bool finished;
    bool wants_worker;
} *bench;

static uint64_t stride(void) {
    if (has_option(OPTION_COMPARE)) {
        return BLIND_STRIDE;
    }
    return request.task == TASK_CEILING ? CEILING_STRIDE : BASELINE_STRIDE;
}

static void recover(void) {
    recovery_run(DEPTH_LIGHT);
    recovery_undo();
}

static void recover_in_new_process(void) {
    watch_start();
    recover();
}

static void find_next_sample(void) {
    tainted = false;
    watch_start();
    while (!tainted && !bench->wants_worker) {
        bench->finished = !points_next_image();
        if (bench->finished) {
            return;
        }
        recover();
        if (++bench->images % stride()) {
            continue;
        }
        bench->wants_worker = tainted || request.task == TASK_BASELINE;
        uint64_t start_ns = now_ns();
        for (uint64_t round = 0; round < stride() && !tainted && !bench->wants_worker; round++) {
            recover();
            reply->states++;
        }
        reply->timed_ns += bench->wants_worker ? 0 : now_ns() - start_ns;
    }
}

static void run_program(void) {
    char size[24];
    char *arguments[] = {"crashtest-worker", setup.library, heap_directory, size, NULL};
    pid_t child;
    int result = 0;
    snprintf(size, sizeof size, "%llu", (unsigned long long)setup.heap_size);
    require(posix_spawn(&child, "/proc/self/exe", NULL, NULL, arguments, environ) == 0,
            "start a program");
    waitpid(child, &result, 0);
    if (result) {
        give_up(TROUBLE_INTERNAL, "recovery in a new program ended with status %#x", result);
    }
    files_repair();
}

void bench_workload(void) {
    bench = bench ? bench : share(sizeof *bench);
    bench->finished = false;
    history_clear();
    history_record(ALL_OPS);
    history_seek(0);
    files_repair();
    points_begin();
    while (!bench->finished) {
        bench->wants_worker = false;
        recovery_in_child(find_next_sample);
        uint64_t start_ns = now_ns();
        if (bench->wants_worker && request.task == TASK_BASELINE) {
            run_program();
        } else if (bench->wants_worker) {
            recovery_in_child(recover_in_new_process);
        }
        reply->states += bench->wants_worker;
        reply->timed_ns += bench->wants_worker ? now_ns() - start_ns : 0;
    }
}

static void ignore_object(ct_ref ref, size_t size) {
    (void)ref, (void)size;
}

int bench_recover_once(char *const *arguments) {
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
