#include "explore/explore.h"

#include "drive/history.h"
#include "drive/kind.h"
#include "drive/reuse_guard.h"
#include "drive/reused_child.h"
#include "drive/session.h"
#include "explore/crash_points.h"
#include "explore/leak_screen.h"
#include "explore/real_kills.h"
#include "explore/sampling.h"
#include "explore/verdicts.h"
#include "model/image.h"
#include "model/search.h"
#include "model/trace.h"
#include "oracle/recovery.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/process.h"
#include <signal.h>
#include <stdlib.h>
#include <string.h>

enum {
    SHORT_PATIENCE_MS = 200
};

/* Why the child that runs recoveries has ended. */
static enum stop {
    STOP_DIED,
    STOP_FINISHED,
    STOP_TAINTED,
    STOP_VIOLATION,
    STOP_SAMPLE,
    STOP_SUSPECT
} *stop;

static uint32_t *lost;
static bool damaged; /* a recovery on a broken heap may have written anywhere in this process */

void explore_init(void) {
    stop = share(sizeof *stop);
    lost = reserve(MAX_EVENTS * sizeof *lost);
    points_init();
    sampling_init();
    audit_init();
}

static enum stop run_one_recovery(void) {
    recovery_run(DEPTH_LIGHT);
    if (outcome->complete && !(outcome->broken & BIT(PROPERTY_DISJOINT))) {
        audit_recovery();
    }
    recovery_undo();
    tainted |= has_option(OPTION_FORK);
    reply->caveats |= tainted ? CAVEAT_FORKED : 0;
    damaged |= outcome->broken & ~LEAK_PROPERTIES;
    verdicts_count();
    sampling_consider_pick();
    if (outcome->broken & verdicts->sought) {
        return STOP_VIOLATION;
    }
    if (outcome->complete && sampling_wants_fresh_check()) {
        return STOP_SAMPLE;
    }
    return tainted ? STOP_TAINTED : STOP_DIED;
}

/* The next child carries on where this one stops. */
static void run_recoveries(void) {
    tainted = false;
    watch_start();
    while (*stop == STOP_DIED) {
        *stop = points_next_image() ? run_one_recovery() : STOP_FINISHED;
    }
    tainted |= damaged;
}

/* A broken target tends to hang on many images. Each is given little time once the verdict is in,
 * and one that matters gets the full time when it is confirmed. */
static bool run_recoveries_in_child(void) {
    uint32_t patience_ms = request.patience_ms;
    bool failed = reply->violation_count || reply->blocked;
    request.patience_ms = failed ? least(patience_ms, SHORT_PATIENCE_MS) : patience_ms;
    bool survived = resident_run(ROLE_RECOVERIES, run_recoveries);
    request.patience_ms = patience_ms;
    return survived;
}

static void report_present_image(void) {
    verdicts_note_coverage();
    if (outcome->broken & verdicts->sought) {
        verdicts_report(history_present_crash(lost), lost, false);
    }
}

static void confirm_violation(void) {
    uint32_t suspected = outcome->broken & verdicts->sought;
    bool hung = status->death.reason == REASON_HANG;
    verdicts_check_afresh(false);
    if (hung && !outcome->broken && has_option(OPTION_FORK)) {
        return; /* it was only slow */
    }
    if (suspected & ~outcome->broken && !has_option(OPTION_FORK)) {
        history_start_over(OPTION_FORK);
    }
    if (!outcome->broken) {
        give_up(TROUBLE_NONDETERMINISTIC, "a recovery failed once and passed once on one image");
    }
    report_present_image();
}

static void check_thoroughly(void) {
    verdicts->sampling = true;
    verdicts_check_afresh(true);
    report_present_image();
    verdicts->sampling = false;
}

static void with_files_following(void (*change_image)(void)) {
    static const struct image_listener words = {.word_changed = files_set_word};
    image_listener = &words;
    change_image();
    image_listener = NULL;
}

/* The twin differs from the image that passed only in bytes that its recovery did not read, so this
 * also checks that no read was missed. */
static void check_sample(void) {
    with_files_following(search_show_twin);
    check_thoroughly();
    with_files_following(search_hide_twin);
}

static void check_suspects(void) {
    audit_end();
    for (uint32_t index = 0; index < suspects->count && (verdicts->sought & LEAK_PROPERTIES);
         index++) {
        const struct pick *suspect = &suspects->list[index];
        history_seek(suspect->crash.point);
        image_keep_all_but(suspect->lost, suspect->crash.lost_count);
        files_repair();
        check_thoroughly();
    }
}

static void note_death(void) {
    const struct finding *death = &status->death;
    bool killed = death->reason == REASON_SIGNAL && death->actual == SIGKILL;
    verdicts->slow_deaths += death->reason == REASON_HANG || killed;
    verdicts_count();
    *stop = outcome->broken & verdicts->sought ? STOP_VIOLATION : STOP_TAINTED;
    if (death->phase == PHASE_CAPACITY) {
        *stop = STOP_SUSPECT; /* an audit gives no verdict */
    }
}

static void explore_leg(uint32_t start) {
    reply->longest_chain = greatest(reply->longest_chain, trace->crash_count + 1);
    history_rewind(start);
    points_begin();
    sampling_begin();
    audit_begin();
    do {
        *stop = STOP_DIED;
        bool survived = run_recoveries_in_child();
        if (recovery_clean_up(survived) && survived && !has_option(OPTION_COMPARE)) {
            history_start_over(OPTION_COMPARE); /* a recovery made a store that had no hook */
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

/* Record the next leg; with OPTION_TWICE twice, since a failure must be repeatable, and the
 * second time in new processes, which the resident must equal. The first few
 * legs of a soak stand for the rest. */
static bool record_leg(uint32_t most_ops) {
    struct placement before = *placement;
    uint32_t start = trace->count;
    bool recorded = history_record(most_ops);
    bool only_real_kills = kind->starts_at_first_op && request.fault == FAULT_KILL;
    if (!recorded || !has_option(OPTION_TWICE) || only_real_kills ||
        trace->crash_count >= FOCUS_DEPTH) {
        return recorded;
    }
    uint32_t count = trace->count;
    uint64_t fingerprint = trace_fingerprint(count);
    trace->count = start;
    *placement = before;
    uint32_t options = request.options;
    request.options &= ~OPTION_REUSE;
    recorded = history_record(most_ops);
    request.options = options;
    if (!recorded || trace_fingerprint(trace->count) != fingerprint) {
        if (recorded) {
            reuse_give_up();
        }
        give_up(TROUBLE_NONDETERMINISTIC, "two %s left different traces, of %u and %u events",
                trace->crash_count ? "recoveries from one image" : "runs of one workload", count,
                trace->count);
    }
    return true;
}

/* Each further leg overwrites the trace from its crash on, so the latest crash goes first. */
static void explore_picks(void) {
    struct pick *copies[MAX_PICKS];
    uint32_t count = picks->count;
    uint32_t number = trace->crash_count;
    struct placement after_leg = *placement;
    for (uint32_t index = 0; index < count; index++) {
        const struct pick *pick = &picks->list[index];
        copies[index] = memcpy(malloc(pick_bytes(pick)), pick, pick_bytes(pick));
    }
    qsort(copies, count, sizeof *copies, latest_first);
    for (uint32_t index = 0; index < count; index++) {
        if (!verdicts_are_final()) {
            history_crash(number, copies[index]->crash, copies[index]->lost);
            *placement = after_leg;
            reply->later_crashes++;
            uint32_t start = trace->count;
            explore_from(start, record_leg(copies[index]->crash.next_ops));
        }
        free(copies[index]);
    }
}

/* If the target failed by itself, the images up to there may show the cause more plainly. */
static void explore_from(uint32_t start, bool recorded) {
    struct finding death = status->death;
    uint32_t step = status->step;
    if (recorded || (death.reason != REASON_HANG && death.phase != PHASE_CREATE)) {
        explore_leg(start);
    }
    if (recorded) {
        explore_picks();
    } else {
        verdicts_report_failure(&death, step, false);
    }
}

void explore_workload(void) {
    uint64_t start_ns = now_ns();
    history_clear();
    bool recorded = record_leg(ALL_OPS);
    uint64_t recording_ns = leg->steps_ns ? leg->steps_ns : now_ns() - start_ns;
    uint32_t event_count = trace->count;
    explore_from(0, recorded);
    if (recorded && has_option(OPTION_REAL_KILLS)) {
        request.options &= ~OPTION_REUSE; /* a new start would lose what a real kill has shown */
        real_kills_run(event_count, recording_ns);
    }
}
