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
    PROGRAM_KILLS = 8,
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
        verdicts_check_afresh(false);
        if (child_status()->death.reason == REASON_HANG) { /* it counts only if it happens again */
            verdicts_check_afresh(false);
        }
        verdicts_count();
        if (!target_kind()->starts_at_first_op || graph()->flight_count) {
            reply_note_reached(target_kind()->starts_at_first_op ? REACH_OPERATION : 0);
            reply_count_real_kill();
        }
        struct crash crash = {.kind = CRASH_REAL_KILL, .point = point ? point : trace_length()};
        verdicts_report(crash, NULL, point ? EVIDENCE_PLAIN : EVIDENCE_TRACE);
    }
    if (reply_so_far()->violation_count > violations && !point) {
        verdicts_keep_trace();
        return true;
    }
    return false;
}

/* Whether the last run changed its files once its op had begun. */
static bool program_wrote(void) {
    for (uint32_t index = trace_length(); index-- && events[index].kind != EVENT_BEGIN;) {
        if (events[index].kind == EVENT_STORE || events[index].kind == EVENT_FILE) {
            return true;
        }
    }
    return false;
}

/* A kill before the first write or after the end shows little, so each one narrows the range. */
static void kill_program(const struct exploration *how, uint64_t chance, uint64_t duration_ns) {
    uint64_t early_ns = 0;
    uint64_t late_ns = duration_ns + duration_ns / 4; /* this run may be slower */
    for (int round = 0; round < PROGRAM_KILLS; round++) {
        chance = mix(chance, round);
        uint64_t after_ns = early_ns + 1 + chance % greatest(late_ns - early_ns, 1);
        if (kill_and_check(how, 0, after_ns, false) || verdicts_are_final()) {
            return;
        }
        if (graph()->op_count > 1 && !graph()->flight_count) {
            late_ns = after_ns;
        } else if (graph()->op_count == 1 || !program_wrote()) {
            early_ns = least(after_ns, late_ns);
        }
    }
}

void real_kills_run(const struct exploration *how, uint32_t event_count, uint64_t duration_ns) {
    uint64_t chance = mix(how->salt, FAULT_KILL);
    if (target_kind()
            ->starts_at_first_op) { /* its stores are not followed, so none can be chosen */
        kill_program(how, chance, duration_ns);
        return;
    }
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
