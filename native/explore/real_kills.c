#include "explore/real_kills.h"

#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "explore/exploration.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/trace.h"
#include "sandbox/process.h"

enum {
    FREE_RUNNING_NS = 3000000
};

void real_kills_follow_trace(void) {
    history_seek(trace_length());
    image_raise_all();
}

/* Returns whether there was a violation. The trace is then its record, and must be left alone. */
static bool kill_and_check(const struct exploration *how, uint32_t point, uint64_t after_ns,
                           bool free_running) {
    uint32_t violations = reply_so_far()->violation_count;
    if (verdicts_are_final()) {
        return false;
    }
    bool killed = history_record_until_killed(point, after_ns, free_running);
    struct finding death = child_status()->death;
    real_kills_follow_trace();
    if (!killed) {
        verdicts_report_failure(&death, child_status()->step, EVIDENCE_TRACE);
    } else if (graph()->periods & ~how->left_out) {
        verdicts_check_afresh(false, ALL_APPROACHES);
        if (child_status()->death.reason == REASON_HANG) { /* it counts only if it happens again */
            verdicts_check_afresh(false, ALL_APPROACHES);
        }
        verdicts_count();
        reply_count_real_kill();
        struct crash crash = {.kind = CRASH_REAL_KILL, .point = point ? point : trace_length()};
        verdicts_report(crash, NULL, point ? EVIDENCE_PLAIN : EVIDENCE_TRACE);
    }
    if (reply_so_far()->violation_count > violations && !point) {
        verdicts_keep_trace();
        return true;
    }
    return false;
}

void real_kills_run(const struct exploration *how, uint32_t event_count, uint64_t duration_ns) {
    uint64_t chance = mix(how->salt, 1);
    kill_and_check(how, 2 + chance % (event_count - 1), 0, false);
    if (!how->timed_kills) {
        kill_and_check(how, 2 + mix(chance, 0) % (event_count - 1), 0, false);
        return;
    }
    chance = mix(chance, now_ns());
    if (!kill_and_check(how, 0, 1 + chance % duration_ns, false) && workload_threads() > 1 &&
        workload_length()) {
        kill_and_check(how, 0, 1 + chance % FREE_RUNNING_NS, true);
    }
}
