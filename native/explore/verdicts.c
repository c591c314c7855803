#include "explore/verdicts.h"

#include "base/memory.h"
#include "base/reply.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/reuse_guard.h"
#include "drive/target.h"
#include "model/excuses.h"
#include "model/image.h"
#include "model/trace.h"
#include "oracle/capacity.h"
#include "oracle/recovery.h"
#include "record/recovery_watch.h"
#include "sandbox/deadline.h"
#include "sandbox/process.h"
#include <stdlib.h>

enum {
    MAX_DIGESTS = 1 << 24,
    MOST_SLOW_DEATHS = 2,
    HELD_BACK_MS = 250, /* how long a violation may wait for others, with ends_early */
    MOST_HOPELESS_STATES = 1000,
    RECOVERY_WORK = 20000, /* these are for struct reply's work */
    PROCESS_WORK = 2000000,
    OBJECT_WORK = 60
};

static struct verdicts {
    struct verdict_settings settings;
    uint64_t start_ns;
    uint64_t early_end_ns; /* 0 for none */
    bool awaits_violation; /* one was seen before a new start, and the deadline must not hide it */
    bool needs_trace;
    uint32_t sought;
    uint32_t slow_deaths;
    uint32_t hopeless_states; /* checked since no property could still be held */
    uint32_t digest_count;
    uint64_t counted_ns; /* when the last state was */
} *verdicts;

static uint64_t *outcome_digests;

/* The violations, as Python reads them. */
static FILE *found;
static char *found_bytes;
static size_t found_size;

void verdicts_init(void) {
    verdicts = share(sizeof *verdicts);
    outcome_digests = share(MAX_DIGESTS * sizeof *outcome_digests);
    found = open_memstream(&found_bytes, &found_size);
}

void verdicts_begin(struct verdict_settings settings) {
    *verdicts = (struct verdicts){
        .settings = settings, .sought = settings.sought, .awaits_violation = reuse_is_in_doubt()};
    verdicts->start_ns = now_ns();
    verdicts_resume_clock();
    rewind(found);
    fflush(found);
}

void verdicts_resume_clock(void) {
    deadline_hold(verdicts->awaits_violation && !reply_so_far()->violation_count &&
                  !reply_so_far()->blocked);
}

uint32_t verdicts_sought(void) {
    return verdicts->sought;
}

void verdicts_note_slow_death(void) {
    verdicts->slow_deaths++;
}

void verdicts_keep_trace(void) {
    verdicts->needs_trace = true;
}

bool verdicts_need_trace(void) {
    return verdicts->needs_trace;
}

void verdicts_note_coverage(void) {
    const struct outcome *outcome = recovery_outcome();
    bool hides = !outcome->complete && !outcome->is_excused && !outcome->is_refused;
    reply_note_judged(outcome->judged);
    reply_note_blocked(hides ? ALL_PROPERTIES & ~outcome->judged : 0);
    reply_note_blocked(hides && outcome->hides_leaks ? LEAK_PROPERTIES : 0);
    verdicts_resume_clock();
}

void verdicts_count_work(void) {
    bool slow = !watch_sees_accesses() || (reply_so_far()->caveats & CAVEAT_FORKED);
    reply_add_work((slow ? PROCESS_WORK : RECOVERY_WORK) + OBJECT_WORK * graph()->live_count);
}

void verdicts_count(void) {
    if (verdicts->settings.is_timed) {
        reply_note_state_time(now_ns() - verdicts->counted_ns);
        verdicts->counted_ns = now_ns();
    }
    reply_count_state();
    if (recovery_outcome()->is_refused) {
        reply_count_refusal();
    }
    verdicts_count_work();
    verdicts_count_image();
}

void verdicts_count_image(void) {
    reply_count_image();
    verdicts->hopeless_states +=
        verdicts->settings.sought && !(verdicts->sought & ~reply_so_far()->blocked);
    verdicts_note_coverage();
    if (verdicts->settings.keeps_digests && verdicts->digest_count < MAX_DIGESTS) {
        uint32_t digest = mix(recovery_outcome()->digest, recovery_outcome()->broken);
        outcome_digests[verdicts->digest_count++] = (uint64_t)image_position() << 32 | digest;
    }
}

static enum approach next_approach;

static void recover_deeply(void) {
    watch_start();
    recovery_run_by(next_approach, DEPTH_DEEP);
}

/* Returns the sought properties that it breaks. */
static uint32_t recover_afresh(enum approach approach) {
    next_approach = approach;
    recovery_in_child(recover_deeply);
    reply_add_work(PROCESS_WORK);
    uint32_t broken = recovery_outcome()->broken & verdicts->sought;
    if (broken) {
        deadline_hold(true);
    }
    return broken;
}

/* Returns whether an approach failed only because its outcome was not yet known to be right. */
static bool try_approaches(uint32_t approaches) {
    struct outcome usual = *recovery_outcome();
    bool has_learnt = false;
    for (enum approach approach = 0; approach < APPROACH_COUNT; approach++) {
        if (!(approaches & BIT(approach)) || usual.broken & verdicts->sought & ~LEAK_PROPERTIES) {
            continue;
        }
        bool may_learn = approach == APPROACH_CHANGE && target_kind()->learn_alternatives;
        if (recover_afresh(approach) && may_learn && target_kind()->learn_alternatives()) {
            has_learnt = true;
            recover_afresh(approach);
        }
        recovery_merge_into(&usual, verdicts->sought);
        usual = *recovery_outcome();
    }
    return has_learnt;
}

static void judge_capacity(void) {
    struct outcome first = *recovery_outcome();
    capacity_judge();
    reply_add_work(PROCESS_WORK);
    uint32_t judged = recovery_outcome()->judged;
    bool complete = recovery_outcome()->complete;
    recovery_merge_into(&first, ALL_PROPERTIES);
    recovery_note_judged(judged);
    recovery_set_complete(complete);
}

static _Noreturn void recover_in_debugger(void) {
    next_approach = APPROACH_CHECK;
    for (enum property property = PROPERTY_COUNT; property-- > 0;) {
        if (recovery_outcome()->broken & verdicts->sought & BIT(property)) {
            next_approach = recovery_outcome()->findings[property].approach;
        }
    }
    run_in_place(recover_deeply, false);
}

bool verdicts_check_afresh(bool by_capacity, uint32_t approaches) {
    recover_afresh(APPROACH_CHECK);
    bool has_learnt = try_approaches(approaches & recovery_other_approaches());
    if (verdicts->settings.in_debugger) {
        recover_in_debugger();
    }
    uint32_t open =
        verdicts->sought & (LEAK_PROPERTIES | BIT(PROPERTY_DISJOINT)) & ~recovery_outcome()->broken;
    if (by_capacity && target_kind()->has_capacity && recovery_outcome()->complete && open) {
        judge_capacity();
    }
    return has_learnt;
}

static void write_crash(const struct crash *crash, const uint32_t *lost) {
    fwrite(crash, sizeof *crash, 1, found);
    fwrite(lost, sizeof *lost, crash->lost_count, found);
}

/* The request will be made again, so it is cut only if there is ample time to get this far. */
static void plan_early_end(void) {
    uint64_t end_ns = now_ns() + (uint64_t)HELD_BACK_MS * NS_PER_MS;
    uint64_t needed_ns = end_ns - now_ns() + 2 * (end_ns - verdicts->start_ns);
    bool has_time = !deadline_left_ns() || deadline_left_ns() > needed_ns;
    if (verdicts->settings.ends_early && !verdicts->early_end_ns && has_time) {
        verdicts->early_end_ns = end_ns;
    }
}

static void add_violation(struct violation violation, struct crash crash, const uint32_t *lost) {
    /* Where time was short, a new start would take other images. Python's replay must then do. */
    if (!(reply_so_far()->caveats & CAVEAT_DEADLINE)) {
        reuse_rule_out(BIT(violation.property));
    }
    violation.symptom = excuses_symptom_of(&violation.finding);
    violation.crash_count = trace_crash_count() + 1;
    fwrite(&violation, sizeof violation, 1, found);
    for (uint32_t number = 0; number < trace_crash_count(); number++) {
        write_crash(trace_crash(number), trace_lost(number));
    }
    write_crash(&crash, lost);
    fflush(found); /* or a child would inherit the buffer */
    verdicts->sought &= ~BIT(violation.property);
    reply_count_violation();
    verdicts_resume_clock();
    plan_early_end();
}

void verdicts_report(struct crash crash, const uint32_t *lost, enum evidence evidence) {
    for (enum property property = 0; property < PROPERTY_COUNT; property++) {
        if (recovery_outcome()->broken & verdicts->sought & BIT(property)) {
            add_violation((struct violation){.property = property,
                                             .last_step = graph()->next_step,
                                             .unrepeatable = evidence == EVIDENCE_TRACE,
                                             .by_sample = evidence == EVIDENCE_SAMPLE,
                                             .finding = recovery_outcome()->findings[property]},
                          crash, lost);
        }
    }
}

void verdicts_report_failure(const struct finding *death, uint32_t step, enum evidence evidence) {
    reply_note_blocked(ALL_PROPERTIES);
    reply_add_caveat(CAVEAT_STOPPED);
    verdicts_resume_clock();
    if (verdicts->sought & BIT(PROPERTY_RECOVERS)) {
        add_violation((struct violation){.property = PROPERTY_RECOVERS,
                                         .last_step = step + 1,
                                         .unrepeatable = evidence == EVIDENCE_TRACE,
                                         .by_sample = evidence == EVIDENCE_SAMPLE,
                                         .finding = *death},
                      (struct crash){.kind = CRASH_NONE, .point = trace_length()}, NULL);
    }
}

bool verdicts_hope_is_fading(void) {
    bool is_fading = verdicts->hopeless_states > MOST_HOPELESS_STATES / 2;
    reply_add_caveat(is_fading ? CAVEAT_STOPPED : 0);
    return is_fading;
}

bool verdicts_are_final(void) {
    if ((verdicts->settings.sought && !verdicts->sought) ||
        verdicts->slow_deaths >= MOST_SLOW_DEATHS ||
        verdicts->hopeless_states > MOST_HOPELESS_STATES) {
        reply_add_caveat(CAVEAT_STOPPED);
        return true;
    }
    bool ends_soon = verdicts->slow_deaths; /* and a hang is too costly to meet again */
    if (verdicts->early_end_ns && !ends_soon && now_ns() > verdicts->early_end_ns) {
        reply_add_caveat(CAVEAT_EARLY | CAVEAT_STOPPED);
        return true;
    }
    return false;
}

void verdicts_write(FILE *stream) {
    fwrite(found_bytes, 1, found_size, stream);
}

const uint64_t *verdicts_digests(uint32_t *count) {
    *count = verdicts->digest_count;
    return outcome_digests;
}
