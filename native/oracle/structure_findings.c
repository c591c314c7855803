#include "oracle/structure_findings.h"

#include "drive/object_graph.h"
#include "drive/target.h"
#include "oracle/dump_lines.h"
#include "oracle/structure_states.h"
#include "sandbox/call_paths.h"
#include "sandbox/process.h"
#include <stdio.h>

enum {
    SHOWN_BYTES = 70,
    LEAD_BYTES = 30
};

static size_t common_prefix(struct dump one, struct dump other) {
    size_t length = 0;
    while (one.bytes && length < least(one.size, other.size) &&
           one.bytes[length] == other.bytes[length]) {
        length++;
    }
    return length;
}

/* From `start` to the end of the line that holds `offset`, with odd bytes spelt out. */
static char *quote(char *to, struct dump dump, size_t start, size_t offset) {
    const char *limit = to + 2 * SHOWN_BYTES;
    if (start >= dump.size) {
        return to + sprintf(to, "nothing more");
    }
    *to++ = '"';
    for (size_t index = start; index < least(dump.size, start + SHOWN_BYTES) && to < limit;
         index++) {
        unsigned char byte = dump.bytes[index];
        if (byte == '\n' && index >= offset) {
            break;
        }
        to += sprintf(to, byte >= ' ' && byte <= '~' ? "%c" : "\\x%02x", byte);
    }
    return to + sprintf(to, "\"");
}

void describe_difference(struct finding *finding, enum reason reason, struct dump got,
                         struct dump wanted) {
    size_t offset = common_prefix(wanted, got);
    size_t start = offset;
    *finding = (struct finding){.reason = reason, .phase = child_status()->phase, .offset = offset};
    while (start && offset - start < LEAD_BYTES && got.bytes[start - 1] != '\n') {
        start--;
    }
    if (wanted.bytes) {
        char *next = quote(finding->text, got, start, offset);
        next += sprintf(next, " where there should be ");
        quote(next, wanted, start, offset);
    }
}

static bool is_in_flight(uint32_t op) {
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        if (op_number(graph_in_flight(index)) == op) {
            return true;
        }
    }
    return false;
}

/* An op in flight may rightly be missing, so the state in which the fewest lines differ is the one
 * that shows what else is. */
static uint32_t closest_state(const uint32_t *states, size_t count, struct dump got) {
    uint32_t closest = states[0];
    size_t fewest = SIZE_MAX;
    for (size_t index = 0; index < count; index++) {
        struct dump dump = state_at(states[index])->dump;
        size_t differing = lines_differing(dump, got);
        bool agrees_further =
            common_prefix(dump, got) > common_prefix(state_at(closest)->dump, got);
        if (differing < fewest || (differing == fewest && agrees_further)) {
            closest = states[index];
            fewest = differing;
        }
    }
    return closest;
}

/* Whether its op has returned, and changed the contents. */
static bool could_be_lost(const struct state *state) {
    return state->known && !is_in_flight(state->op) &&
           state->dump.digest != state_at(state->parent)->dump.digest;
}

/* An op on the way to a state, just before which the contents were exactly these; or 0. */
static uint32_t op_after_contents(uint32_t number, struct dump got) {
    for (const struct state *state = state_at(number); state->op; state = state_at(state->parent)) {
        if (could_be_lost(state) && state_at(state->parent)->dump.digest == got.digest) {
            return state->op;
        }
    }
    return 0;
}

/* Later ops may have survived the one that was lost. Then only the lines that it changed tell. */
static uint32_t op_of_missing_lines(uint32_t number, struct dump got) {
    for (const struct state *state = state_at(number); state->op; state = state_at(state->parent)) {
        if (could_be_lost(state) && lines_lack_change(state_at(state->parent)->dump, state->dump,
                                                      state_at(number)->dump, got)) {
            return state->op;
        }
    }
    return 0;
}

/* Comparing lines takes long, so only the replay for a report does it. */
void describe_wrong_contents(struct finding *finding, struct dump got) {
    uint32_t timely[MAX_ALLOWED_STATES];
    size_t count = states_timely(timely);
    bool is_for_report = call_paths_are_whole();
    uint32_t closest = is_for_report ? closest_state(timely, count, got) : timely[0];
    describe_difference(finding, REASON_WRONG_CONTENTS, got, state_at(closest)->dump);
    finding->expected = graph()->flight_count;
    finding->object = has_feature(FEATURE_CHECKPOINTS);
    finding->other = graph()->adopted_state == UNDECIDED;
    for (size_t index = 0; index < count; index++) {
        finding->actual |= state_at(timely[index])->unserial;
    }
    if (!is_for_report || finding->actual) {
        return;
    }
    finding->lost_op = op_of_missing_lines(closest, got);
    for (size_t index = 0; !finding->lost_op && index < count; index++) {
        finding->lost_op = op_after_contents(timely[index], got);
    }
}

/* The op in flight that comes last before `op` on the way to a state, or 0. `count` is set to how
 * many come before it. */
static uint32_t op_in_flight_before(uint32_t op, uint32_t number, uint32_t *count) {
    const struct state *state = state_at(number);
    uint32_t last = 0;
    while (state->op && state->op != op) {
        state = state_at(state->parent);
    }
    *count = 0;
    for (int back = 0; back < MAX_EPISODE_OPS; back++, state = state_at(state->parent)) {
        if (is_in_flight(state->op)) {
            last = last ? last : state->op;
            ++*count;
        }
    }
    return last;
}

/* The order that needs the fewest ops in flight to give an answer shows on which it rests. */
static uint32_t op_behind_answer(uint32_t op, const uint32_t *allowed, size_t count) {
    uint32_t behind = 0;
    uint32_t fewest = UINT32_MAX;
    for (size_t index = 0; index < count; index++) {
        uint32_t needed;
        uint32_t last = op_in_flight_before(op, allowed[index], &needed);
        if (needed < fewest) {
            behind = last;
            fewest = needed;
        }
    }
    return behind;
}

void describe_wrong_answer(struct finding *finding, uint32_t shown) {
    uint32_t allowed[MAX_ALLOWED_STATES];
    const struct state *wrong = state_at(states_wrong_answer(shown));
    *finding = (struct finding){.reason = REASON_WRONG_ANSWER,
                                .phase = child_status()->phase,
                                .object = wrong->op,
                                .given = op_at(wrong->op)->answer,
                                .wanted = wrong->answer};
    size_t count = states_allowed(allowed);
    if (!count) {
        finding->actual = states_clash(wrong->op);
        return;
    }
    finding->reason = REASON_ANSWER_TAKEN_BACK;
    finding->other = op_behind_answer(wrong->op, allowed, count);
}
