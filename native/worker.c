/* The worker is the C program that Python starts for each job. It loads one target, and serves
 * Python's requests until its input ends. docs/architecture.md describes the layers beneath it. */
#include "base/escape.h"
#include "base/reply.h"
#include "base/setup.h"
#include "channel.h"
#include "drive/history.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/operations.h"
#include "drive/own_process.h"
#include "drive/reuse_guard.h"
#include "drive/reused_child.h"
#include "drive/session.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "emulate/malloc_arena.h"
#include "emulate/mappings.h"
#include "emulate/persistent_malloc.h"
#include "explore/exploration.h"
#include "explore/explore.h"
#include "explore/replay.h"
#include "explore/verdicts.h"
#include "explore/yardsticks.h"
#include "intercept/attach.h"
#include "intercept/imports.h"
#include "kinds/allocator.h"
#include "kinds/program.h"
#include "kinds/structure.h"
#include "model/horizon.h"
#include "model/image.h"
#include "model/search.h"
#include "model/trace.h"
#include "oracle/fill.h"
#include "oracle/recovery.h"
#include "oracle/structure_states.h"
#include "record/landmarks.h"
#include "record/site_uses.h"
#include "request_mode.h"
#include "sandbox/deadline.h"
#include "sandbox/process.h"
#include "sandbox/templates.h"
#include <setjmp.h>
#include <unistd.h>

/* These are static so that they keep their values when a layer escapes to the main loop. */
static jmp_buf main_loop;
static struct order order;

/* Every library calls this before its constructors, if it exists. What those allocate is then in
 * the arena, and can be put back. */
EXPORT void __gmon_start__(void) {
    imports_adopt_new();
}

/* The worker and its templates share memory by doing this in the same order. */
static void start_layers(const struct setup *given) {
    static const struct kind *const kinds[] = {&allocator_kind, &structure_kind, &program_kind};
    attach_start_recording_parts(given, false);
    channel_init();
    workload_init();
    landmarks_init();
    operations_init();
    reused_child_init();
    image_init();
    horizon_init();
    search_init();
    arena_init();
    persistent_malloc_init();
    graph_init();
    session_init();
    own_process_init();
    history_init();
    recovery_init();
    fill_init();
    verdicts_init();
    explore_init();
    states_init();
    structure_init();
    target_init(kinds[setup()->kind]);
}

static void start(const struct setup *given) {
    start_layers(given);
    channel_supervise();
    process_set_patience(given->patience_ms);
    target_try();
    target_load();
    history_note_target_loaded();
}

static void start_template(void) {
    start_layers(NULL);
    struct placement placement = mappings_placement();
    target_load();
    mappings_restore_placement(placement);
}

static void record_only(void) {
    history_clear();
    if (!history_record(ALL_OPS)) {
        verdicts_report_failure(&child_status()->death, child_status()->step, EVIDENCE_PLAIN);
    }
    reply_set_fingerprint(trace_fingerprint(trace_length()));
}

static void perform_task(const struct request *request) {
    struct exploration how = request_mode_exploration(request);
    struct replay replay = request_mode_replay(request, order.crashes);
    reply_clear();
    request_mode_apply(request, order.dropped);
    site_uses_clear();
    process_capture_output(setup()->kind == KIND_PROGRAM);
    switch (request->task) {
    case TASK_REPLAY:
        replay_crashes(&replay);
        break;
    case TASK_REPLAY_TRACE:
        replay_trace(&replay);
        break;
    case TASK_RECORD:
        record_only();
        break;
    case TASK_SCOUT:
        explore_scout();
        break;
    case TASK_CEILING:
    case TASK_BASELINE:
        yardsticks_measure(&how, request->task == TASK_BASELINE);
        break;
    default:
        explore_workload(&how);
        break;
    }
}

static _Noreturn void serve(void) {
    for (;;) {
        order = channel_read_order();
        order.request.options |= has_feature(FEATURE_OPAQUE) ? OPTION_COMPARE : 0;
        deadline_set(order.request.deadline_ms);
        reuse_begin((order.request.options & (OPTION_REUSE | OPTION_ONE_LAYOUT)) == OPTION_REUSE);
        switch (setjmp(main_loop)) {
        case ESCAPE_GAVE_UP:
            reuse_rule_out(ALL_PROPERTIES);
            break;
        case ESCAPE_OUT_OF_TIME:
            explore_report_failure();
            break;
        case ESCAPE_TO_COMPARE:
            order.request.options |= OPTION_COMPARE;
            perform_task(&order.request);
            break;
        case ESCAPE_TO_FORK:
            order.request.options |= OPTION_FORK;
            perform_task(&order.request);
            break;
        default:
            perform_task(&order.request);
            break;
        }
        reuse_end();
        order.request.options &= reuse_is_allowed() ? UINT32_MAX : ~(uint32_t)OPTION_REUSE;
        channel_write_reply(order.request.options);
    }
}

/* With one argument, the input comes from that file, and the terminal is left to a debugger. */
int main(int count, char **arguments) {
    templates_run_if_one(arguments, start_template, process_be_child);
    if (count > 2) {
        _exit(yardsticks_recover_once(arguments + 1));
    }
    struct setup given = channel_open(count > 1 ? arguments[1] : NULL);
    escape_set_place(&main_loop);
    if (setjmp(main_loop) == ESCAPE_NONE) {
        start(&given);
    }
    channel_greet();
    if (reply_so_far()->trouble) {
        process_shut_down();
    }
    serve();
}
