#include "oracle/recovery.h"

#include "base/memory.h"
#include "drive/history.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "emulate/scheduler.h"
#include "model/search.h"
#include "oracle/contents.h"
#include "oracle/further_use.h"
#include "oracle/walk.h"
#include "record/landmarks.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include "sandbox/threads.h"
#include <stdio.h>

static struct outcome *outcome;
static bool *may_refuse;
static uint32_t *waived;
static size_t lines_written_by_open;

void recovery_init(void) {
    outcome = share(sizeof *outcome);
    may_refuse = share(sizeof *may_refuse);
    waived = share(sizeof *waived);
    contents_init();
    walk_init();
    further_use_init();
}

void recovery_configure(bool allows_refusal) {
    *may_refuse = allows_refusal;
    *waived = 0;
}

void recovery_waive(uint32_t properties) {
    *waived = properties;
}

const struct outcome *recovery_outcome(void) {
    return outcome;
}

void recovery_note_judged(uint32_t properties) {
    outcome->judged |= properties & ~*waived;
}

void recovery_set_complete(bool complete) {
    outcome->complete = complete;
}

void recovery_note_unfinished_fill(void) {
    outcome->hides_leaks = true;
}

void recovery_excuse(uint32_t properties) {
    outcome->complete &= !(properties & ~LEAK_PROPERTIES);
    outcome->judged &= ~properties;
    outcome->broken &= ~properties;
    outcome->is_excused = true;
}

/* Its signature has only 32 bits, by which it is known even when it is recalled. */
void recovery_note_lazy_work(void) {
    if (outcome->signature && watch_written_count() > lines_written_by_open) {
        outcome->signature = (uint32_t)outcome->signature | 1;
    }
}

bool recovery_was_lazy(void) {
    return outcome->signature && outcome->signature <= UINT32_MAX;
}

void recovery_note_settled(void) {
    outcome->is_settled = true;
}

void recovery_set_digest(uint64_t digest) {
    outcome->digest = digest;
}

void recovery_recall(const struct passed *passed) {
    outcome->judged = passed->judged;
    outcome->broken = passed->broken;
    outcome->complete = true;
    outcome->approach = APPROACH_CHECK;
    outcome->is_excused = outcome->is_refused = outcome->hides_leaks = false;
    outcome->digest = passed->digest;
    outcome->signature = passed->signature;
}

void recovery_break(enum property property, const struct finding *finding) {
    if (!((outcome->broken | *waived) & BIT(property))) {
        outcome->findings[property] = *finding;
        outcome->findings[property].approach = outcome->approach;
        outcome->broken |= BIT(property);
    }
}

void recovery_merge_into(const struct outcome *earlier, uint32_t kept) {
    struct outcome merged = *earlier;
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        if (outcome->broken & kept & ~earlier->broken & BIT(property)) {
            merged.findings[property] = outcome->findings[property];
            merged.broken |= BIT(property);
        }
    }
    merged.hides_leaks |= outcome->hides_leaks;
    *outcome = merged;
}

bool recovery_check_invariants(struct finding *finding) {
    const char *complaint = adapter()->check ? adapter()->check() : NULL;
    if (complaint) {
        *finding = (struct finding){.reason = REASON_CHECK_FAILED, .phase = child_status()->phase};
        snprintf(finding->text, sizeof finding->text, "%s", complaint);
    }
    return !complaint;
}

static bool check_recovers(enum approach approach, bool is_deep) {
    enter_phase(PHASE_OPEN);
    landmarks_start_recovery(history_stretch());
    int result = target_open();
    uint64_t path = landmarks_end_recovery(history_stretch());
    outcome->signature = watch_sees_accesses() ? mix(path, 1) : 0;
    lines_written_by_open = watch_written_count();
    if (result == CT_UNCLEAN && graph()->periods != (PERIOD_STEPS | PERIOD_CLOSE)) {
        outcome->is_refused = true;
        outcome->judged = BIT(PROPERTY_RECOVERS);
        if (!*may_refuse) {
            recovery_break(PROPERTY_RECOVERS,
                           &(struct finding){.reason = REASON_UNCLEAN, .phase = PHASE_OPEN});
        }
        return false;
    }
    if (result) {
        struct finding failed = {
            .reason = REASON_OPEN_FAILED, .phase = PHASE_OPEN, .actual = result};
        recovery_break(PROPERTY_RECOVERS, &failed);
        /* A target that refuses heaps does not promise `recovers`. But to refuse a heap that it has
         * closed is to lose all that the heap held. */
        if (result == CT_UNCLEAN) {
            recovery_break(PROPERTY_DURABLE, &failed);
        }
        return false;
    }
    outcome->had_threads = threads_are_several();
    if (approach == APPROACH_WAIT) {
        scheduler_let_others_run(is_deep);
    }
    struct finding finding;
    enter_phase(PHASE_CHECK);
    bool checks_first = approach == APPROACH_CHECK || approach == APPROACH_WAIT;
    if (checks_first && !recovery_check_invariants(&finding)) {
        recovery_break(PROPERTY_RECOVERS, &finding);
    }
    outcome->judged |= BIT(PROPERTY_RECOVERS);
    return true;
}

void recovery_run_by(enum approach approach, enum depth depth) {
    outcome->approach = approach;
    outcome->judged = 0;
    outcome->broken = 0;
    outcome->complete = false;
    outcome->is_settled = false;
    outcome->is_excused = outcome->is_refused = outcome->hides_leaks = false;
    outcome->digest = 0;
    search_start_run();
    if (check_recovers(approach, depth == DEPTH_DEEP)) {
        target_kind()->check(approach, depth);
        outcome->had_threads |= threads_are_several();
    }
}

void recovery_run(enum depth depth) {
    recovery_run_by(APPROACH_CHECK, depth);
}

uint32_t recovery_other_approaches(void) {
    bool is_sound = outcome->complete && !outcome->is_excused;
    if (!is_sound || outcome->broken & ~LEAK_PROPERTIES || !target_kind()->approaches) {
        return 0;
    }
    return target_kind()->approaches() | (outcome->had_threads ? BIT(APPROACH_WAIT) : 0);
}

void recovery_undo(void) {
    graph_retract();
    watch_undo();
    target_reset();
}

static enum property property_of(enum phase phase) {
    switch (phase) {
    case PHASE_READ:
        return PROPERTY_DURABLE;
    case PHASE_PROBE:
    case PHASE_CAPACITY:
        return PROPERTY_DISJOINT;
    default:
        return PROPERTY_RECOVERS;
    }
}

static void run_lightly(void) {
    recovery_run(DEPTH_LIGHT);
}

void recovery_run_past_deadlock(void) {
    if (!child_run_past_deadlock(run_lightly)) {
        struct finding death = {.reason = REASON_DEADLOCK,
                                .phase = child_status()->phase,
                                .site = child_status()->death.site};
        recovery_break(property_of(death.phase), &death);
        outcome->complete = false;
    }
}

bool recovery_clean_up(bool survived) {
    if (!survived) {
        struct finding death = child_status()->death;
        death.expected = history_placed_mapping_at(death.offset);
        recovery_break(property_of(death.phase), &death);
        outcome->complete = false;
    }
    graph_retract();
    return files_repair();
}

void recovery_in_child(void (*body)(void)) {
    recovery_clean_up(run_child(LAYOUT_WORKER, body, 0));
}
