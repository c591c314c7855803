#include "oracle/recovery.h"

#include "drive/history.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "model/search.h"
#include "oracle/contents.h"
#include "oracle/further_use.h"
#include "oracle/walk.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/process.h"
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

void recovery_run(enum depth depth) {
    outcome->judged = 0;
    outcome->broken = 0;
    outcome->complete = false;
    outcome->digest = 0;
    search_start_run();
    if (check_recovers()) {
        kind->check(depth);
    }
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
