#include "explore/choosers.h"

#include "base/memory.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "explore/novelty.h"
#include "explore/situations.h"
#include "explore/verdicts.h"
#include "model/trace.h"
#include "record/landmarks.h"

enum {
    SAMPLES = 200,
    FAILED_BUDGET = 32,   /* a broken target can tell any number of images apart */
    PROGRAM_POINTS = 120, /* it has just the one workload */
    THOROUGH_FACTOR = 25,
    WRITER_SLOTS = 4096
};

static struct {
    struct exploration how;
    uint32_t tail_start;
    struct writer {
        uint64_t location;
        uint64_t site;
    } writers[WRITER_SLOTS];
} *state;

void choosers_init(void) {
    state = share(sizeof *state);
}

void choosers_begin(const struct exploration *how) {
    state->how = *how;
    state->tail_start = trace_length();
    for (uint32_t left = how->aimed_tail; left && state->tail_start > 1;) {
        left -= begins_stretch(events[--state->tail_start].kind);
    }
    for (size_t slot = 0; slot < WRITER_SLOTS; slot++) {
        state->writers[slot].location = UINT64_MAX;
    }
}

static bool no_point(uint32_t first, uint32_t last) {
    (void)first, (void)last;
    return false;
}

static bool every_point(uint32_t first, uint32_t last) {
    (void)first, (void)last;
    return true;
}

static bool aimed_points(uint32_t first, uint32_t last) {
    (void)first;
    const uint32_t *aims = state->how.aims;
    bool is_aimed_at = last > state->tail_start;
    for (uint32_t index = 0; index < MAX_AIMS && aims[index]; index++) {
        is_aimed_at |= aims[index] == history_stretch();
    }
    return is_aimed_at;
}

static bool focused_points(uint32_t first, uint32_t last) {
    while (first <= last && trace_site_hash(first) != state->how.focus[trace_crash_count()]) {
        first++;
    }
    return first <= last;
}

static bool take_novel(uint32_t first, uint32_t last, uint64_t (*key_of)(uint32_t event)) {
    bool is_novel = false;
    for (uint32_t event = first; event <= last; event++) {
        uint64_t key = key_of(event);
        is_novel |= key && novelty_take(mix(key, trace_crash_count()));
    }
    return is_novel;
}

/* With the site of the event before it, so that each site is crashed from both sides. */
static uint64_t path_of(uint32_t event) {
    return mix(trace_site_hash(event - 1), trace_site_hash(event));
}

static uint64_t path_and_size_of(uint32_t event) {
    if (event == trace_length() || events[event].kind != EVENT_END) {
        return path_of(event);
    }
    const struct op *op = op_at(events[event].after);
    return mix(mix(path_of(event), op->kind), magnitude(op->after.size | op->before.size));
}

/* Until a store is made, recovery finds the old value. One that other code wrote may mislead it. */
static uint64_t path_and_old_value_of(uint32_t event) {
    if (event == trace_length() || events[event].kind != EVENT_STORE) {
        return path_of(event);
    }
    uint64_t location = events[event].location;
    struct writer *slot = &state->writers[location / WORD_BYTES % WRITER_SLOTS];
    uint64_t writer = slot->location == location && events[event].before ? slot->site : 0;
    *slot = (struct writer){location, trace_site_hash(event)};
    return events[event].flags & FLAG_JOINED ? 0 : mix(situation_of_store(event), writer);
}

static bool novel_paths(uint32_t first, uint32_t last) {
    return take_novel(first, last, path_of);
}

static bool novel_sizes(uint32_t first, uint32_t last) {
    return take_novel(first, last, path_and_size_of);
}

/* Many bugs need a rare state of the heap, and then show after any crash. No new code need have
 * run, so the moment before the last close is taken too. */
static bool novel_values(uint32_t first, uint32_t last) {
    bool closes = last < trace_length() && events[last].kind == EVENT_CLOSE && !events[last].after;
    return take_novel(first, last, path_and_old_value_of) || closes;
}

static const struct choice SURVEYS[] = {[SURVEY_ONE_IMAGE] = {novel_paths, 0, 1, 0, true},
                                        [SURVEY_FEW_IMAGES] = {novel_paths, 0, 4, 3, true},
                                        [SURVEY_IN_DEPTH] = {novel_sizes, 0, 32, 3, false}};
static const struct choice SCOUT = {novel_values, 1, 2, 2, true};
static const struct choice NOTHING = {no_point, 0, 1, 0, false};

/* Another workload explores the creation in full. These are images for the steps to go on from. */
static const struct choice KNOWN_CREATION = {no_point, 4, 8, 2, false};

/* Where reads are not seen, no image stands for another, so few can be tried. */
static const struct choice UNSEEN = {novel_values, 12, 3, 6, true};
static const struct choice UNSEEN_AND_FAR_IN_A_CHAIN = {no_point, 2, 1, 2, false};

static struct choice choice_with_unseen_reads(const struct exploration *how, bool is_aimed) {
    struct choice choice = UNSEEN;
    bool is_program = target_kind()->starts_at_first_op;
    if (trace_crash_count() >= FOCUS_DEPTH) {
        return UNSEEN_AND_FAR_IN_A_CHAIN;
    }
    if (how->focus[0] || is_aimed) {
        choice.takes = how->focus[0] ? focused_points : aimed_points;
        choice.random_points = 0;
    } else if (is_program || trace_crash_count()) {
        choice.random_points = is_program ? PROGRAM_POINTS : KNOWN_CREATION.random_points;
    }
    choice.random_points *= how->thorough ? THOROUGH_FACTOR : 1;
    uint32_t factor = (is_program ? 3 : 1) * (how->focus[0] || how->thorough ? 3 : 1);
    choice.budget *= factor;
    choice.samples *= factor;
    return choice;
}

struct choice choosers_choice(bool is_in_creation) {
    const struct exploration *how = &state->how;
    bool is_aimed = is_aimed_at_stretches(how) && !trace_crash_count();
    if (how->fault.is_clean && !how->scouts) {
        return (struct choice){every_point, 0, 1, 0, false};
    }
    if (how->survey) {
        return SURVEYS[how->survey];
    }
    if (is_in_creation && how->known_creation) {
        return is_aimed || how->scouts || how->focus[0] ? NOTHING : KNOWN_CREATION;
    }
    if (how->scouts) {
        return SCOUT;
    }
    if (how->blind && !how->enumerates) {
        return choice_with_unseen_reads(how, is_aimed);
    }
    bool has_failed = (how->sought & ~verdicts_sought() & ~LEAK_PROPERTIES) || how->after_failure;
    return (struct choice){.takes = is_aimed ? aimed_points : every_point,
                           .budget = has_failed ? FAILED_BUDGET : how->budget,
                           .samples = has_failed ? FAILED_BUDGET : SAMPLES};
}
