#include "recovery.h"

#include "contents.h"
#include "files.h"
#include "history.h"
#include "model.h"
#include "probe.h"
#include "process.h"
#include "search.h"
#include "target.h"
#include "walk.h"
#include "watch.h"
#include <stdio.h>

struct outcome *outcome;

void recovery_init(void) {
    outcome = share(sizeof *outcome);
    contents_init();
    walk_init();
    probe_init();
}

void recovery_break(enum property property, const struct finding *finding) {
    if (!(outcome->broken & BIT(property))) {
        outcome->findings[property] = *finding;
        outcome->broken |= BIT(property);
    }
}

static bool expect(enum property property, bool holds, const struct finding *finding) {
    if (!holds) {
        recovery_break(property, finding);
    }
    return holds;
}

static bool check_recovers(void) {
    enter_phase(PHASE_OPEN);
    int result = target_open();
    outcome->signature = watch.signature;
    if (result) {
        recovery_break(
            PROPERTY_RECOVERS,
            &(struct finding){.reason = REASON_OPEN_FAILED, .phase = PHASE_OPEN, .actual = result});
        return false;
    }
    enter_phase(PHASE_CHECK);
    const char *complaint = adapter.check ? adapter.check() : NULL;
    if (complaint) {
        struct finding finding = {.reason = REASON_CHECK_FAILED, .phase = PHASE_CHECK};
        snprintf(finding.text, sizeof finding.text, "%s", complaint);
        recovery_break(PROPERTY_RECOVERS, &finding);
    }
    outcome->judged |= BIT(PROPERTY_RECOVERS);
    return true;
}

/* Returns whether the objects that the model has are the reachable ones. */
static bool check_durable(void) {
    struct finding finding;
    uint32_t shown;
    enter_phase(PHASE_READ);
    if (!expect(PROPERTY_DURABLE, contents_decide(&shown, &finding), &finding)) {
        return false;
    }
    outcome->digest = mix(outcome->digest, shown);
    model_assume(shown);
    if (!expect(PROPERTY_DURABLE, contents_check_root(&finding), &finding)) {
        return false;
    }
    contents_locate();
    expect(PROPERTY_DISJOINT, contents_check_disjoint(&finding), &finding);
    outcome->judged |= BIT(PROPERTY_DURABLE);
    return expect(PROPERTY_DURABLE, contents_check(&finding), &finding) ||
           finding.reason != REASON_WRONG_REF;
}

static void check_allocated(void) {
    struct finding finding;
    enter_phase(PHASE_WALK);
    if (expect(PROPERTY_DISJOINT, walk_run(&finding), &finding)) {
        expect(PROPERTY_DISJOINT, contents_check_disjoint(&finding), &finding);
    }
    if (walk.leak_count) {
        contents_describe(&finding, REASON_LEAK, 0, walk.first_leak.ref);
        finding.offset = walk.first_leak.ref;
        finding.other = least(walk.first_leak.size, UINT32_MAX);
        finding.actual = walk.leak_count;
        recovery_break(PROPERTY_LEAK_FREE, &finding);
        finding.expected = model_leak_allowance();
        expect(PROPERTY_LEAK_BOUNDED, walk.leak_count <= finding.expected, &finding);
    }
    outcome->digest = mix(mix(outcome->digest, walk.leak_count), walk.stranger_count);
    outcome->judged |= LEAK_PROPERTIES;
}

static void check_further_use(enum depth depth) {
    struct finding finding;
    enter_phase(PHASE_PROBE);
    expect(PROPERTY_DISJOINT, probe_run(depth == DEPTH_DEEP, &outcome->digest, &finding), &finding);
    outcome->judged |= BIT(PROPERTY_DISJOINT);
}

void recovery_run(enum depth depth) {
    outcome->judged = 0;
    outcome->broken = 0;
    outcome->complete = false;
    outcome->digest = 0;
    search_start_run();
    if (!check_recovers() || !check_durable()) {
        return;
    }
    if (adapter.walk) {
        check_allocated();
    }
    /* The probe tells damage by comparing, so it needs a heap that was right before. */
    if (outcome->broken & (BIT(PROPERTY_DURABLE) | BIT(PROPERTY_DISJOINT))) {
        return;
    }
    if (depth != DEPTH_NO_PROBE) {
        check_further_use(depth);
    }
    outcome->complete = true;
}

void recovery_undo(void) {
    model_retract();
    watch.needs_repair |= has_option(OPTION_COMPARE);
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

bool recovery_clean_up(bool survived) {
    if (!survived) {
        status->death.expected = history_placed_mapping_at(status->death.offset);
        recovery_break(property_of(status->death.phase), &status->death);
        outcome->complete = false;
    }
    model_retract();
    return files_repair();
}

void recovery_in_child(void (*body)(void)) {
    recovery_clean_up(run_child(body, 0));
}
