#include "request_mode.h"

#include "base/reply.h"
#include "base/setup.h"
#include "drive/history.h"
#include "drive/reused_child.h"
#include "emulate/mappings.h"
#include "emulate/stops.h"
#include "explore/exploration.h"
#include "explore/replay.h"
#include "explore/verdicts.h"
#include "oracle/contents.h"
#include "oracle/recovery.h"
#include "oracle/structure_states.h"
#include "record/access_log.h"
#include "record/landmarks.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "sandbox/call_paths.h"
#include "sandbox/process.h"
#include <string.h>

static bool has(const struct request *request, enum option option) {
    return request->options & option;
}

static uint32_t left_out_by(const struct request *request) {
    return request->fault.is_clean ? 0 : request->left_out;
}

/* A search needs them only to tell a known failure from a new one. */
static bool needs_stuck_places(const struct request *request) {
    bool replays = request->task == TASK_REPLAY || request->task == TASK_REPLAY_TRACE;
    return (replays || request->excuse_count) && !has(request, OPTION_DEBUG) &&
           setup()->kind != KIND_PROGRAM;
}

void request_mode_apply(const struct request *request, const struct site *dropped) {
    bool by_comparison = has(request, OPTION_COMPARE);
    struct fault fault = request->fault;
    if (by_comparison) {
        reply_add_caveat(CAVEAT_UNSEEN_STORES);
    }
    process_set_patience(request->patience_ms);
    process_seek_stuck_places(needs_stuck_places(request));
    call_paths_configure(has(request, OPTION_DUMP));
    access_log_clear();
    stops_clear();
    recorder_configure(
        (struct recorder_settings){.by_comparison = by_comparison,
                                   .whole_writes = !fault.has_flushes && !fault.is_clean,
                                   .loses_changes = fault.loses_changes,
                                   .needs_flushes = fault.has_flushes,
                                   .dropped = dropped,
                                   .dropped_count = request->dropped_count});
    watch_configure(!by_comparison);
    mappings_set_medium(fault.has_page_cache);
    reused_child_configure(!by_comparison && !has(request, OPTION_FORK));
    history_configure((struct history_settings){.fault = request->fault,
                                                .one_layout = has(request, OPTION_ONE_LAYOUT) ||
                                                              setup()->kind == KIND_PROGRAM,
                                                .by_comparison = by_comparison});
    recovery_configure(has(request, OPTION_MAY_REFUSE));
    contents_configure(has(request, OPTION_JUDGE_ALL));
    landmarks_begin(has(request, OPTION_LANDMARKS));
    states_configure(has(request, OPTION_TWICE));
    verdicts_begin((struct verdict_settings){.sought = request->sought,
                                             .is_timed = request->survey,
                                             .ends_early = has(request, OPTION_EARLY),
                                             .keeps_digests = has(request, OPTION_OUTCOMES),
                                             .in_debugger = has(request, OPTION_DEBUG)});
}

struct exploration request_mode_exploration(const struct request *request) {
    struct exploration how = {.fault = request->fault,
                              .sought = request->sought,
                              .crashes = request->crashes,
                              .budget = request->budget,
                              .salt = request->salt,
                              .left_out = left_out_by(request),
                              .survey = request->survey,
                              .scouts = has(request, OPTION_SCOUT),
                              .aimed_tail = request->aimed_tail,
                              .blind = has(request, OPTION_COMPARE),
                              .forks = has(request, OPTION_FORK),
                              .judges_all = has(request, OPTION_JUDGE_ALL) ||
                                            has(request, OPTION_THOROUGH) || request->survey,
                              .enumerates = has(request, OPTION_ENUMERATE),
                              .thorough = has(request, OPTION_THOROUGH),
                              .after_failure = has(request, OPTION_FAILED),
                              .records_twice = has(request, OPTION_TWICE),
                              .real_kills = has(request, OPTION_REAL_KILLS),
                              .timed_kills = has(request, OPTION_TIMED_KILLS),
                              .known_creation = has(request, OPTION_KNOWN_CREATION)};
    memcpy(how.focus, request->focus, sizeof how.focus);
    memcpy(how.aims, request->aims, sizeof how.aims);
    return how;
}

struct replay request_mode_replay(const struct request *request,
                                  const struct given_crash *crashes) {
    return (struct replay){.crashes = crashes,
                           .crash_count = request->crash_count,
                           .keep = request->keep,
                           .left_out = left_out_by(request),
                           .by_capacity = has(request, OPTION_THOROUGH),
                           .in_debugger = has(request, OPTION_DEBUG)};
}
