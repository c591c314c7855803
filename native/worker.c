/* The worker: it loads one target, and serves Python's requests until its input ends. */
#include "channel.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/operations.h"
#include "drive/reuse_guard.h"
#include "drive/reused_child.h"
#include "drive/session.h"
#include "drive/target.h"
#include "emulate/scheduler.h"
#include "explore/explore.h"
#include "explore/verdicts.h"
#include "explore/yardsticks.h"
#include "intercept/attach.h"
#include "intercept/interceptors.h"
#include "model/image.h"
#include "model/search.h"
#include "model/trace.h"
#include "oracle/capacity.h"
#include "oracle/recovery.h"
#include "oracle/structure_states.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "record/site_uses.h"
#include "sandbox/libraries.h"
#include "sandbox/process.h"
#include <setjmp.h>
#include <unistd.h>

enum {
    GAVE_UP = 1,
    STARTING_OVER
};

static jmp_buf escape;

static void abandon(void) {
    reuse_rule_out(ALL_PROPERTIES);
    longjmp(escape, GAVE_UP);
}

static void start_over(enum option option) {
    request.options |= option;
    longjmp(escape, STARTING_OVER);
}

/* Every library calls this before its constructors, if it exists. What those allocate is then in
 * the arena, and can be put back. */
EXPORT void __gmon_start__(void) {
    modules_adopt_new();
}

static void start(void) {
    request.patience_ms = setup.patience_ms;
    attach_start_recording_parts();
    process_become_supervisor();
    channel_init();
    operations_init();
    resident_init();
    image_init();
    search_init();
    malloc_init();
    model_init();
    session_init();
    recovery_init();
    capacity_init();
    verdicts_init();
    explore_init();
    states_init();
    target_init();
    history_init();
}

static void record_only(void) {
    history_clear();
    if (!history_record(ALL_OPS)) {
        verdicts_report_failure(&status->death, status->step, false);
    }
    reply->fingerprint = trace_fingerprint(trace->count);
}

static void perform_task(void) {
    *reply = (struct reply){0};
    request.options |= has_feature(FEATURE_OPAQUE) ? OPTION_COMPARE : 0;
    reply->caveats = has_option(OPTION_COMPARE) ? CAVEAT_UNSEEN_STORES : 0;
    verdicts_clear();
    site_uses_clear();
    process_capture_output(setup.kind == KIND_PROGRAM);
    switch (request.task) {
    case TASK_REPLAY:
        replay_crashes(given_crashes);
        break;
    case TASK_REPLAY_TRACE:
        replay_trace();
        break;
    case TASK_RECORD:
        record_only();
        break;
    case TASK_CEILING:
    case TASK_BASELINE:
        bench_workload();
        break;
    default:
        explore_workload();
        break;
    }
}

/* With one argument, the input comes from that file, and the terminal is left to a debugger. */
int main(int count, char **arguments) {
    if (count > 2) {
        _exit(bench_recover_once(arguments + 1));
    }
    channel_open(count > 1 ? arguments[1] : NULL);
    after_giving_up = abandon;
    history_start_over = start_over;
    if (setjmp(escape) == 0) {
        start();
    }
    channel_greet();
    if (reply->trouble) {
        process_shut_down();
    }
    for (;;) {
        channel_read_request();
        reuse_begin();
        if (setjmp(escape) != GAVE_UP) {
            perform_task();
        }
        reuse_end();
        channel_write_reply();
    }
}
