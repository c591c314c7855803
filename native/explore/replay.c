#include "explore/replay.h"

#include "base/reply.h"
#include "base/setup.h"
#include "drive/history.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "emulate/mappings.h"
#include "explore/real_kills.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/trace.h"
#include "oracle/fill.h"
#include "oracle/recovery.h"
#include "record/access_log.h"
#include "record/recovery_watch.h"
#include "sandbox/call_paths.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include <signal.h>

enum {
    LOGGED_HANG_MS = 500 /* how long a call that is known to hang runs to fill the log */
};

static const size_t PAST_ANY_MALLOC = (size_t)3 << 30;
static const uintptr_t PAST_ANY_SESSION = (uintptr_t)1 << 43;

/* Whether the report of a failure has a use for the accesses that led to it. */
static bool needs_accesses(const struct finding *finding) {
    bool ate_memory = finding->reason == REASON_SIGNAL && finding->actual == SIGKILL;
    bool died = finding->reason <= REASON_DEADLOCK && !ate_memory;
    bool is_wrong = finding->reason == REASON_WRONG_REF || finding->reason == REASON_WRONG_BYTE ||
                    finding->reason == REASON_DAMAGED;
    return (died || is_wrong) && call_paths_are_whole() && setup()->kind != KIND_PROGRAM;
}

/* The failure has been reported, so a hang needs neither its full time nor its place. With
 * anything less than the full time, the watchdog gives a sleeper no grace. */
static void hurry_for_log(const struct finding *finding) {
    process_seek_stuck_places(false);
    if (finding->reason == REASON_HANG) {
        process_set_patience(least(process_patience() - 1, LOGGED_HANG_MS));
    }
}

static const struct finding *logged;

static void recover_with_log(void) {
    process_silence_child();
    access_log_start();
    watch_start();
    if (logged->phase != PHASE_CAPACITY) {
        recovery_run_by(logged->approach, DEPTH_DEEP);
        return;
    }
    recovery_run(DEPTH_NONE);
    enter_phase(PHASE_CAPACITY);
    fill_free_everything(0); /* the fill that would follow is too long to log */
}

/* Logging is slow enough to look like a hang, so it gets a recovery of its own, which gives no
 * verdict. The log is dropped unless that one fails in the same way. */
static void log_recovery(enum property property) {
    struct finding first = recovery_outcome()->findings[property];
    uint32_t patience_ms = process_patience();
    hurry_for_log(&first);
    logged = &first;
    bool survived = run_child(LAYOUT_WORKER, recover_with_log, 0);
    process_set_patience(patience_ms);
    access_log_finish(&first);
    recovery_clean_up(survived);
    const struct finding *second = &recovery_outcome()->findings[property];
    if (!(recovery_outcome()->broken & BIT(property)) || second->reason != first.reason ||
        second->phase != first.phase) {
        access_log_clear();
    }
}

static void explain_failure(uint32_t properties) {
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        if ((properties & BIT(property)) &&
            needs_accesses(&recovery_outcome()->findings[property])) {
            log_recovery(property);
            return;
        }
    }
}

static bool record_again(uint32_t start, uint32_t most_ops, struct placement placement) {
    trace_truncate(start);
    mappings_restore_placement(placement);
    process_capture_output(true);
    return history_record(most_ops);
}

/* The trace of a session that died ends where its last step began. The leg is recorded again, and
 * that step is logged. */
static void log_last_step(uint32_t start, uint32_t most_ops, struct placement placement) {
    struct finding first = child_status()->death;
    uint32_t end = trace_length();
    uint32_t patience_ms = process_patience();
    if (!needs_accesses(&first)) {
        return;
    }
    access_log_start_at(end);
    hurry_for_log(&first);
    bool recorded = record_again(start, most_ops, placement);
    process_set_patience(patience_ms);
    access_log_finish(&first);
    if (recorded || child_status()->death.reason != first.reason || trace_length() != end) {
        access_log_clear();
    }
    if (trace_length() < end) { /* an earlier step needs the full time */
        record_again(start, most_ops, placement);
    }
}

static void check_image(const struct replay *replay, struct crash crash, const uint32_t *lost) {
    if (*replay->keep) {
        files_copy_to(replay->keep);
    }
    process_capture_output(true);
    verdicts_check_afresh(replay->by_capacity, ALL_APPROACHES);
    verdicts_count();
    uint32_t broken = recovery_outcome()->broken & verdicts_sought();
    verdicts_report(crash, lost, EVIDENCE_PLAIN);
    explain_failure(broken);
}

static void replay_real_kill(const struct replay *replay, struct crash crash) {
    bool killed = history_record_until_killed(crash.point, 0, false);
    reply_set_fingerprint(trace_fingerprint(least(crash.point, trace_length())));
    if (killed) {
        real_kills_follow_trace();
    }
    if (killed && graph()->periods & ~replay->left_out) {
        reply_count_real_kill();
        check_image(replay, crash, NULL);
    }
}

static void replay_last_crash(const struct replay *replay, const struct given_crash *given) {
    history_seek(given->crash.point);
    image_keep_all_but(given->lost, given->crash.lost_count);
    files_repair();
    check_image(replay, given->crash, given->lost);
}

static bool is_left_out(const struct replay *replay, uint32_t point) {
    if (replay->left_out) {
        history_seek(point);
    }
    return replay->left_out && !(graph()->periods & ~replay->left_out);
}

/* A kill can leave a store unmade only in the copy that it interrupts. The point may be past the
 * flushes and fences that follow the copy, since those show no image that the kill could not. */
static bool is_inside_copy(uint32_t store, uint32_t point) {
    uint32_t next = store + 1;
    if (next < point && events[next].kind == EVENT_STORE &&
        events[next].flags & FLAG_SAME_INSTRUCTION) {
        return false;
    }
    while (next < point && events[next].kind == EVENT_STORE &&
           flags_under_kill(&events[next]) & (FLAG_SAME_COPY | FLAG_JOINED)) {
        next++;
    }
    while (next < point && events[next].kind != EVENT_STORE && !is_boundary(&events[next])) {
        next++;
    }
    return next >= point;
}

/* A crash that was restated from another fault may not be. */
static bool is_possible(const struct given_crash *given) {
    bool is_kill = given->crash.kind == CRASH_SIMULATED_KILL;
    uint32_t count = is_kill ? given->crash.lost_count : 0;
    if (is_kill && given->crash.point < trace_length() &&
        events[given->crash.point].kind == EVENT_STORE &&
        flags_under_kill(&events[given->crash.point]) & FLAG_JOINED) {
        return false;
    }
    for (uint32_t index = 0; index < count; index++) {
        if (!is_inside_copy(given->lost[index] & ~BIT(LOST_ALONE_BIT), given->crash.point)) {
            return false;
        }
    }
    return true;
}

void replay_crashes(const struct replay *replay) {
    const struct given_crash *crashes = replay->crashes;
    history_clear();
    if (crashes[0].crash.kind == CRASH_REAL_KILL) {
        replay_real_kill(replay, crashes[0].crash);
        return;
    }
    for (uint32_t number = 0; number < replay->crash_count; number++) {
        const struct given_crash *given = &crashes[number];
        uint32_t start = trace_length();
        bool fails_by_itself = given->crash.kind == CRASH_NONE;
        process_capture_output(true);
        uint32_t most_ops = number ? given[-1].crash.next_ops : ALL_OPS;
        struct placement placement = mappings_placement();
        bool recorded = history_record(most_ops);
        if (fails_by_itself && !recorded && replay->in_debugger) {
            history_debug_last_session(start, most_ops);
        }
        reply_set_fingerprint(trace_fingerprint(trace_length()));
        if (fails_by_itself && !recorded) {
            if (*replay->keep) {
                files_copy_to(replay->keep);
            }
            verdicts_report_failure(&child_status()->death, child_status()->step, EVIDENCE_PLAIN);
            log_last_step(start, most_ops, placement);
        }
        if (fails_by_itself || given->crash.point < start || given->crash.point > trace_length()) {
            return;
        }
        if (!is_possible(given) || is_left_out(replay, given->crash.point)) {
            return;
        }
        if (number + 1 < replay->crash_count) {
            trace_end_in_crash(number, given->crash, given->lost);
        } else {
            replay_last_crash(replay, given);
        }
    }
}

void replay_trace(const struct replay *replay) {
    struct placement moved = mappings_placement();
    moved.next += PAST_ANY_SESSION;
    moved.malloc_bytes = PAST_ANY_MALLOC;
    mappings_restore_placement(moved);
    history_finish_leg(false);
    real_kills_follow_trace();
    files_repair();
    check_image(replay, (struct crash){.kind = CRASH_REAL_KILL, .point = trace_length()}, NULL);
}
