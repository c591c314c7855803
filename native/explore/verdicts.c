#include "explore/verdicts.h"

#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/reuse_guard.h"
#include "model/image.h"
#include "model/trace.h"
#include "oracle/capacity.h"
#include "oracle/recovery.h"
#include "record/recovery_watch.h"
#include "sandbox/process.h"
#include <stdlib.h>

enum {
    MAX_DIGESTS = 1 << 24,
    MOST_SLOW_DEATHS = 2,
    MOST_HOPELESS_STATES = 1000
};

struct verdicts *verdicts;
uint64_t *outcome_digests;

/* The violations, as Python reads them. */
static FILE *found;
static char *found_bytes;
static size_t found_size;

void verdicts_init(void) {
    verdicts = share(sizeof *verdicts);
    outcome_digests = share(MAX_DIGESTS * sizeof *outcome_digests);
    found = open_memstream(&found_bytes, &found_size);
}

void verdicts_clear(void) {
    *verdicts =
        (struct verdicts){.sought = request.sought, .awaits_violation = reuse_is_in_doubt()};
    verdicts->deadline_ns =
        request.deadline_ms ? now_ns() + (uint64_t)request.deadline_ms * NS_PER_MS : 0;
    rewind(found);
    fflush(found);
}

void verdicts_note_coverage(void) {
    reply->judged |= outcome->judged;
    reply->blocked |= outcome->complete ? 0 : ALL_PROPERTIES & ~outcome->judged;
}

void verdicts_count(void) {
    reply->states++;
    verdicts->hopeless_states += request.sought && !(verdicts->sought & ~reply->blocked);
    verdicts_note_coverage();
    if (has_option(OPTION_OUTCOMES) && reply->outcome_count < MAX_DIGESTS) {
        uint32_t digest = mix(outcome->digest, outcome->broken);
        outcome_digests[reply->outcome_count++] = (uint64_t)image->position << 32 | digest;
    }
}

static void recover_deeply(void) {
    watch_start();
    recovery_run(DEPTH_DEEP);
}

void verdicts_check_afresh(bool by_capacity) {
    if (has_option(OPTION_DEBUG)) {
        run_in_place(recover_deeply);
    }
    recovery_in_child(recover_deeply);
    uint32_t open =
        verdicts->sought & (LEAK_PROPERTIES | BIT(PROPERTY_DISJOINT)) & ~outcome->broken;
    if (by_capacity && outcome->complete && open) {
        struct outcome first = *outcome;
        capacity_judge();
        outcome->judged |= first.judged;
        for (enum property property = 0; property < PROPERTY_COUNT; property++) {
            if (first.broken & BIT(property)) {
                recovery_break(property, &first.findings[property]);
            }
        }
    }
}

static void write_crash(const struct crash *crash, const uint32_t *lost) {
    fwrite(crash, sizeof *crash, 1, found);
    fwrite(lost, sizeof *lost, crash->lost_count, found);
}

static void add_violation(struct violation violation, struct crash crash, const uint32_t *lost) {
    reuse_rule_out(BIT(violation.property));
    violation.by_sample = verdicts->sampling;
    violation.crash_count = trace->crash_count + 1;
    fwrite(&violation, sizeof violation, 1, found);
    for (uint32_t number = 0; number < trace->crash_count; number++) {
        write_crash(&trace->crashes[number], trace->lost[number]);
    }
    write_crash(&crash, lost);
    fflush(found); /* or a child would inherit the buffer */
    verdicts->sought &= ~BIT(violation.property);
    reply->violation_count++;
}

void verdicts_report(struct crash crash, const uint32_t *lost, bool unrepeatable) {
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        if (outcome->broken & verdicts->sought & BIT(property)) {
            add_violation((struct violation){.property = property,
                                             .last_step = model->next_step,
                                             .unrepeatable = unrepeatable,
                                             .finding = outcome->findings[property]},
                          crash, lost);
        }
    }
}

void verdicts_report_failure(const struct finding *death, uint32_t step, bool unrepeatable) {
    reply->blocked |= ALL_PROPERTIES;
    reply->caveats |= CAVEAT_STOPPED;
    if (verdicts->sought & BIT(PROPERTY_RECOVERS)) {
        add_violation((struct violation){.property = PROPERTY_RECOVERS,
                                         .last_step = step + 1,
                                         .unrepeatable = unrepeatable,
                                         .finding = *death},
                      (struct crash){.kind = CRASH_NONE, .point = trace->count}, NULL);
    }
}

bool verdicts_are_final(void) {
    if ((request.sought && !verdicts->sought) || verdicts->slow_deaths >= MOST_SLOW_DEATHS ||
        verdicts->hopeless_states > MOST_HOPELESS_STATES) {
        reply->caveats |= CAVEAT_STOPPED;
        return true;
    }
    bool may_end = reply->states && (reply->violation_count || !verdicts->awaits_violation);
    if (verdicts->deadline_ns && may_end && now_ns() > verdicts->deadline_ns) {
        reply->caveats |= CAVEAT_DEADLINE;
        return true;
    }
    return false;
}

void verdicts_write(FILE *stream) {
    fwrite(found_bytes, 1, found_size, stream);
}
