#include "explore/explore.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/reuse_guard.h"
#include "drive/reused_child.h"
#include "drive/session.h"
#include "drive/target.h"
#include "emulate/mappings.h"
#include "explore/crash_points.h"
#include "explore/exploration.h"
#include "explore/judged.h"
#include "explore/leak_screen.h"
#include "explore/novelty.h"
#include "explore/real_kills.h"
#include "explore/sampling.h"
#include "explore/situations.h"
#include "explore/verdicts.h"
#include "explore/windows.h"
#include "model/excuses.h"
#include "model/image.h"
#include "model/search.h"
#include "model/trace.h"
#include "oracle/recovery.h"
#include "record/landmarks.h"
#include "record/recovery_watch.h"
#include "sandbox/deadline.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include "sandbox/resettable.h"
#include <signal.h>
#include <stdlib.h>
#include <string.h>

enum {
    SHORT_PATIENCE_MS = 200,
    BUDGET_BEHIND_LEAKS = 64 /* each store that leaks for want of a flush doubles the images */
};

/* Why the child that runs recoveries has ended. */
static enum stop {
    STOP_DIED,
    STOP_FINISHED,
    STOP_NO_RESET,
    STOP_VIOLATION,
    STOP_SAMPLE,
    STOP_SUSPECT
} *stop;

/* A mask of those by which the present image is still to be recovered. */
static uint32_t *approaches_left;

/* The target has failed by itself, and the images up to there are being explored. */
static struct {
    bool exists;
    struct finding death;
    uint32_t step;
} unreported;

static uint32_t *lost;
static bool has_hung; /* the last violation, in a new process. Its workload may then run again */
static bool damaged;  /* a recovery on a broken heap may have written anywhere in this process */

static struct exploration *how;

void explore_init(void) {
    how = share(sizeof *how);
    stop = share(sizeof *stop);
    lost = reserve(MAX_EVENTS * sizeof *lost);
    approaches_left = share(sizeof *approaches_left);
    novelty_init();
    points_init();
    judged_init();
    windows_init();
    sampling_init();
    leak_screen_init();
}

static bool has_passed(void) {
    const struct outcome *outcome = recovery_outcome();
    return outcome->complete && !(outcome->broken & (verdicts_sought() | ~LEAK_PROPERTIES));
}

static void recover(void) {
    if (excuses_exist()) {
        recovery_run_past_deadlock(); /* a new failure is confirmed in a new process anyway */
    } else {
        recovery_run(DEPTH_LIGHT);
    }
    damaged |= recovery_outcome()->broken & ~LEAK_PROPERTIES;
    if (!windows_excuse_image() && has_passed()) {
        judged_remember();
    }
    if (recovery_outcome()->complete && !(recovery_outcome()->broken & BIT(PROPERTY_DISJOINT))) {
        leak_screen_recovery();
    }
    recovery_undo();
    forbid_reset_if(how->forks);
    if (reset_is_forbidden()) {
        reply_add_caveat(CAVEAT_FORKED);
    }
    verdicts_count();
}

static enum stop judge_image(void) {
    if (!leak_screen_wants_recovery() && judged_recall()) {
        windows_excuse_image();
        leak_screen_recovery();
        verdicts_count_image();
    } else {
        recover();
        *approaches_left = sampling_approaches(recovery_other_approaches());
    }
    sampling_consider_pick();
    if (recovery_outcome()->broken & verdicts_sought()) {
        return STOP_VIOLATION;
    }
    if (recovery_outcome()->complete && sampling_wants_fresh_check()) {
        return STOP_SAMPLE;
    }
    return reset_is_forbidden() ? STOP_NO_RESET : STOP_DIED;
}

/* This is no state of its own, and only adds violations: it hides no property. */
static enum stop try_approach(void) {
    enum approach approach = __builtin_ctz(*approaches_left);
    *approaches_left &= ~BIT(approach);
    recovery_run_by(approach, DEPTH_LIGHT);
    damaged |= recovery_outcome()->broken & ~LEAK_PROPERTIES;
    recovery_undo();
    forbid_reset_if(how->forks);
    verdicts_count_work();
    if (recovery_outcome()->broken & verdicts_sought()) {
        return STOP_VIOLATION;
    }
    return reset_is_forbidden() ? STOP_NO_RESET : STOP_DIED;
}

/* The next child carries on where this one stops. */
static void run_recoveries(void) {
    allow_reset();
    reused_child_spare_call_paths();
    watch_start();
    while (*stop == STOP_DIED) {
        if (*approaches_left) {
            *stop = try_approach();
        } else {
            *stop = points_next_image() ? judge_image() : STOP_FINISHED;
        }
    }
    forbid_reset_if(damaged);
}

/* A broken target tends to hang on many images. Each is given little time once the verdict is in,
 * and one that matters gets the full time when it is confirmed. */
static bool is_impatient(void) {
    return reply_so_far()->violation_count || reply_so_far()->blocked || excuses_exist() ||
           reuse_is_in_doubt();
}

static bool run_recoveries_in_child(void) {
    uint32_t patience_ms = process_patience();
    process_set_patience(is_impatient() ? least(patience_ms, SHORT_PATIENCE_MS) : patience_ms);
    bool survived = reused_child_run(LAYOUT_WORKER, run_recoveries);
    process_set_patience(patience_ms);
    return survived;
}

static void report_present_image(enum evidence evidence) {
    windows_excuse_image();
    verdicts_note_coverage();
    if (recovery_outcome()->broken & verdicts_sought()) {
        verdicts_report(history_present_crash(lost), lost, evidence);
    }
}

static void confirm_violation(void) {
    uint32_t suspected = recovery_outcome()->broken & verdicts_sought();
    bool hung = child_status()->death.reason == REASON_HANG;
    enum approach approach = recovery_outcome()->approach;
    uint32_t patience_ms = process_patience();
    deadline_hold(true);
    bool was_waited_out = hung && has_hung && reuse_is_in_doubt();
    process_set_patience(was_waited_out ? least(patience_ms, SHORT_PATIENCE_MS) : patience_ms);
    bool has_learnt = verdicts_check_afresh(false, BIT(approach));
    process_set_patience(patience_ms);
    has_hung = hung && recovery_outcome()->broken;
    bool was_only_slow = hung && !recovery_outcome()->broken && how->forks;
    if (was_only_slow || (has_learnt && !(suspected & recovery_outcome()->broken))) {
        verdicts_resume_clock();
        return;
    }
    if (suspected & ~recovery_outcome()->broken && !how->forks) {
        escape(ESCAPE_TO_FORK);
    }
    if (!recovery_outcome()->broken) {
        give_up(TROUBLE_NONDETERMINISTIC, "a recovery failed once and passed once on one image");
    }
    report_present_image(approach == APPROACH_CHECK ? EVIDENCE_PLAIN : EVIDENCE_SAMPLE);
}

static void check_thoroughly(void) {
    verdicts_check_afresh(sampling_affords_fill(), 0);
    report_present_image(EVIDENCE_SAMPLE);
}

static void with_files_following(void (*change_image)(void)) {
    static const struct image_listener words = {.word_changed = files_set_word};
    image_set_listener(&words);
    change_image();
    image_set_listener(NULL);
}

/* The twin differs from the image that passed only in bytes that its recovery did not read, so this
 * also checks that no read was missed. */
static void check_sample(void) {
    with_files_following(search_show_twin);
    check_thoroughly();
    with_files_following(search_hide_twin);
}

static void check_suspects(void) {
    leak_screen_end();
    for (uint32_t index = 0;
         index < leak_screen_suspects()->count && (verdicts_sought() & LEAK_PROPERTIES); index++) {
        const struct pick *suspect = &leak_screen_suspects()->list[index];
        history_seek(suspect->crash.point);
        image_keep_all_but(suspect->lost, suspect->crash.lost_count);
        files_repair();
        check_thoroughly();
    }
}

static bool is_in_creation(void) {
    return graph()->periods & PERIOD_CREATION;
}

static void note_death(void) {
    const struct finding *death = &child_status()->death;
    bool killed = death->reason == REASON_SIGNAL && death->actual == SIGKILL;
    /* A known hang must not end the search, unless that has failed already. */
    bool is_passed = windows_excuse_image() && (!how->after_failure || is_in_creation());
    if ((death->reason == REASON_HANG || killed) && !is_passed) {
        verdicts_note_slow_death();
    }
    if (recovery_outcome()->approach == APPROACH_CHECK) {
        verdicts_count();
    }
    *stop = recovery_outcome()->broken & verdicts_sought() ? STOP_VIOLATION : STOP_NO_RESET;
    if (death->phase == PHASE_CAPACITY) {
        *stop = STOP_SUSPECT; /* the leak screen gives no verdict */
    }
}

static void explore_leg(uint32_t start) {
    reply_note_chain(trace_crash_count() + 1);
    history_rewind(start);
    *approaches_left = 0;
    windows_begin_leg();
    points_begin(how);
    sampling_begin(how);
    leak_screen_begin(how);
    do {
        *stop = STOP_DIED;
        bool survived = run_recoveries_in_child();
        if (recovery_clean_up(survived) && survived && !how->blind) {
            escape(ESCAPE_TO_COMPARE); /* a recovery made a store that had no hook */
        }
        if (!survived) {
            note_death();
        }
        if (*stop == STOP_VIOLATION) {
            confirm_violation();
        } else if (*stop == STOP_SAMPLE) {
            check_sample();
        } else if (*stop == STOP_SUSPECT) {
            check_thoroughly();
        }
    } while (*stop != STOP_FINISHED && !verdicts_are_final());
    judged_forget();
    check_suspects();
}

static int latest_first(const void *one, const void *other) {
    const struct pick *left = *(struct pick *const *)one;
    const struct pick *right = *(struct pick *const *)other;
    return left->crash.point != right->crash.point
               ? (left->crash.point < right->crash.point) * 2 - 1
               : (left->kind > right->kind) * 2 - 1;
}

static void explore_from(uint32_t start, bool recorded);

/* Record the next leg. A failure must be repeatable, so some are recorded twice, the second time in
 * new processes, which the reused child must equal. In a long chain of crashes the first few legs
 * stand for the rest. */
static bool record_leg(uint32_t most_ops) {
    struct placement before = mappings_placement();
    uint32_t start = trace_length();
    bool recorded = history_record(most_ops);
    if (!recorded || !how->records_twice || trace_crash_count() >= FOCUS_DEPTH) {
        return recorded;
    }
    uint32_t count = trace_length();
    uint64_t fingerprint = trace_fingerprint(count);
    trace_truncate(start);
    mappings_restore_placement(before);
    bool may_reuse = reuse_is_allowed();
    reuse_allow(false);
    recorded = history_record(most_ops);
    reuse_allow(may_reuse);
    if (!recorded || trace_fingerprint(trace_length()) != fingerprint) {
        if (recorded) {
            reuse_give_up();
        }
        give_up(TROUBLE_NONDETERMINISTIC, "two %s left different traces, of %u and %u events",
                trace_crash_count() ? "recoveries from one image" : "runs of one workload", count,
                trace_length());
    }
    return true;
}

/* Each further leg overwrites the trace from its crash on, so the latest crash goes first. */
static void explore_picks(void) {
    struct pick *copies[MAX_PICKS];
    uint32_t count = sampling_picks()->count;
    uint32_t number = trace_crash_count();
    struct placement after_leg = mappings_placement();
    for (uint32_t index = 0; index < count; index++) {
        const struct pick *pick = &sampling_picks()->list[index];
        copies[index] = memcpy(malloc(pick_bytes(pick)), pick, pick_bytes(pick));
    }
    qsort(copies, count, sizeof *copies, latest_first);
    for (uint32_t index = 0; index < count; index++) {
        if (!verdicts_are_final()) {
            trace_end_in_crash(number, copies[index]->crash, copies[index]->lost);
            mappings_restore_placement(after_leg);
            reply_count_later_crash();
            if (is_aimed_at_stretches(how)) {
                novelty_take(copies[index]->recovery_path);
            }
            uint32_t start = trace_length();
            explore_from(start, record_leg(copies[index]->crash.next_ops));
        }
        free(copies[index]);
    }
}

void explore_report_failure(void) {
    if (unreported.exists) {
        unreported.exists = false;
        verdicts_report_failure(&unreported.death, unreported.step, EVIDENCE_PLAIN);
    }
}

/* If the target failed by itself, the images up to there may show the cause more plainly. */
static void explore_from(uint32_t start, bool recorded) {
    const struct finding *death = &child_status()->death;
    unreported = (__typeof__(unreported)){!recorded, *death, child_status()->step};
    verdicts_resume_clock();
    if (recorded || (death->reason != REASON_HANG && death->phase != PHASE_CREATE)) {
        explore_leg(start);
    }
    explore_report_failure();
    if (recorded) {
        explore_picks();
    }
}

static bool record_first_leg(void) {
    unreported.exists = false;
    judged_forget();
    history_clear();
    landmarks_listen(true);
    bool recorded = record_leg(ALL_OPS);
    landmarks_listen(false);
    situations_note_all();
    return recorded;
}

void explore_scout(void) {
    *how = (struct exploration){0};
    if (!record_first_leg()) {
        verdicts_report_failure(&child_status()->death, child_status()->step, EVIDENCE_PLAIN);
    }
}

static void explore_once(const struct exploration *given) {
    *how = *given;
    novelty_begin();
    uint64_t start_ns = now_ns();
    bool recorded = record_first_leg();
    uint64_t recording_ns = session_leg()->steps_ns ? session_leg()->steps_ns : now_ns() - start_ns;
    uint32_t event_count = trace_length();
    explore_from(0, recorded);
    if (recorded && how->real_kills && !excuses_exist()) {
        reuse_allow(false); /* a new start would lose what a real kill has shown */
        real_kills_run(how, event_count, recording_ns);
    }
}

/* The workload is explored as if no leak were a failure, so that a known one takes no image away.
 */
static void explore_for_damage(struct exploration for_damage) {
    for_damage.sought &= ~LEAK_PROPERTIES;
    for_damage.budget = least(for_damage.budget, BUDGET_BEHIND_LEAKS);
    excuses_set_leaks_aside(true);
    recovery_waive(LEAK_PROPERTIES);
    explore_once(&for_damage);
    recovery_waive(0);
}

void explore_workload(const struct exploration *given) {
    bool is_behind_leaks = excuses_are_for_leaks() && given->sought & ~LEAK_PROPERTIES;
    if (is_behind_leaks) {
        explore_for_damage(*given);
    }
    excuses_set_leaks_aside(false);
    if (!is_behind_leaks || !(verdicts_need_trace() || verdicts_are_final())) {
        explore_once(given);
    }
}
