#include "kinds/structure.h"

#include "base/escape.h"
#include "base/memory.h"
#include "drive/driver.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/operations.h"
#include "drive/plan.h"
#include "drive/target.h"
#include "emulate/scheduler.h"
#include "oracle/recovery.h"
#include "oracle/structure_states.h"
#include "sandbox/process.h"
#include <stdio.h>
#include <string.h>

enum {
    DEEP_OPERATIONS = 16,
    SHOWN_BYTES = 70,
    LEAD_BYTES = 30
};

static uint32_t episode_start; /* 0 between episodes */
static bool dumping;
static uint32_t *last_shown; /* the state that the last recovery to begin with ct_check showed */

void structure_init(void) {
    last_shown = share(sizeof *last_shown);
}

static uint32_t load(struct adapter *functions) {
    functions->apply = target_required("ct_apply");
    functions->dump = target_required("ct_dump");
    functions->get = target_optional("ct_get");
    functions->lost = target_optional("ct_lost");
    functions->checkpoint = target_optional("ct_checkpoint");
    target_ignore("ct_walk", "which is for an allocator");
    target_ignore("ct_begin", "which is for an allocator");
    return (functions->lost ? FEATURE_LOST : 0) | (functions->checkpoint ? FEATURE_CHECKPOINTS : 0);
}

static bool plan(struct job *job, uint32_t number) {
    bool planned = operations_plan(job, number);
    episode_start = planned && !episode_start ? number : episode_start;
    return planned;
}

static bool must_wait(const struct op *op) {
    return dumping || op_number(op) - episode_start >= MAX_EPISODE_OPS;
}

static void apply(uint32_t number) {
    struct operation operation = operation_number(number);
    adapter()->apply(operation.bytes, operation.size);
}

static void perform(uint32_t first, uint32_t last) {
    (void)last;
    apply(op_at(first)->slot);
}

/* Only the structure knows in which order ops that overlapped took effect, or on which state. */
static void after_op(void) {
    bool was_undecided =
        graph()->adopted_state == UNDECIDED && episode_start == graph()->adopted_op_count;
    if (!graph()->flight_count && (graph()->op_count - episode_start > 1 || was_undecided)) {
        dumping = true;
        driver_mark(EVENT_SHOWN, states_dump().digest, 0);
        dumping = false;
    }
    episode_start = graph()->flight_count ? episode_start : 0;
}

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

static void describe(struct finding *finding, enum reason reason, struct dump got,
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

static bool has_contents(uint32_t number, struct dump got) {
    const struct state *state = state_at(number);
    return state->known && !state->unserial && state->dump.digest == got.digest;
}

/* Which allowed state the structure shows. If none, the finding is about the closest. */
static bool recognise(struct dump got, uint32_t *shown, struct finding *finding) {
    uint32_t allowed[MAX_ALLOWED_STATES];
    size_t count = states_allowed(allowed);
    struct dump closest = state_at(allowed[0])->dump;
    bool unserial = false;
    for (size_t index = 0; index < count; index++) {
        *shown = allowed[index];
        if (has_contents(*shown, got)) {
            return true;
        }
        unserial |= state_at(*shown)->unserial;
    }
    for (size_t index = 0; index < count; index++) {
        struct dump other = state_at(allowed[index])->dump;
        closest = common_prefix(other, got) > common_prefix(closest, got) ? other : closest;
    }
    describe(finding, REASON_WRONG_CONTENTS, got, closest);
    finding->expected = graph()->flight_count;
    finding->actual = unserial;
    finding->object = has_feature(FEATURE_CHECKPOINTS);
    finding->other = graph()->adopted_state == UNDECIDED;
    return false;
}

/* The ops whose work a crash here may leave half done. */
static uint32_t unsettled_ops(void) {
    return graph()->flight_count + graph()->undurable_count;
}

static void adopt(bool hasty) {
    struct finding unused;
    uint32_t shown;
    if (hasty) {
        shown = states_leave_undecided();
    } else if (!recognise(states_dump(), &shown, &unused)) {
        give_up(TROUBLE_NONDETERMINISTIC,
                "two recoveries from one image showed different contents");
    }
    driver_mark(EVENT_ADOPT, shown, graph()->carried_leaks + unsettled_ops());
}

/* What a step has in hand is not known, so any loss is excused where one was in flight. */
static void check_lost(void) {
    enter_phase(PHASE_WALK);
    struct finding finding = {
        .reason = REASON_LOST_UNITS, .phase = PHASE_WALK, .actual = adapter()->lost()};
    if (finding.actual) {
        recovery_break(PROPERTY_LEAK_FREE, &finding);
    }
    if (finding.actual && !unsettled_ops() && !graph()->carried_leaks) {
        recovery_break(PROPERTY_LEAK_BOUNDED, &finding);
    }
    recovery_note_judged(LEAK_PROPERTIES);
}

static bool has_sequel(uint32_t state) {
    const struct state *next = state_at(state_at(state)->child);
    return state_at(state)->child && next->known && !next->unserial;
}

/* `state` is the one that the latest further operation should have led to. */
static bool expect_sequel(uint32_t state, struct dump got) {
    struct finding finding;
    if (got.digest != state_at(state)->dump.digest) {
        describe(&finding, REASON_WRONG_SEQUEL, got, state_at(state)->dump);
        finding.other = state_at(state)->operation;
        recovery_break(PROPERTY_DISJOINT, &finding);
    }
    recovery_note_judged(BIT(PROPERTY_DISJOINT));
    return got.digest == state_at(state)->dump.digest;
}

/* Damage that the contents do not show, such as a page in use that is also free, shows next. The
 * target's own threads run after the first operation, and one more then follows. */
static void check_further_use(uint32_t state, uint32_t count) {
    enter_phase(PHASE_PROBE);
    for (uint32_t done = 0; done < count && has_sequel(state); done++) {
        state = state_at(state)->child;
        apply(state_at(state)->operation);
        if (!expect_sequel(state, states_dump())) {
            return;
        }
        if (!done && scheduler_let_others_run(count == DEEP_OPERATIONS)) {
            count = expect_sequel(state, states_dump()) ? count + 1 : 0;
        }
    }
}

/* A lazy recovery may rightly settle an operation in flight one way for a reader, and another way
 * for a writer. So the first operation may have met any state that is allowed. */
static void check_after_change(void) {
    uint32_t allowed[MAX_ALLOWED_STATES];
    uint32_t sequel = state_at(*last_shown)->child;
    struct finding finding;
    if (!has_sequel(*last_shown)) {
        return;
    }
    enter_phase(PHASE_PROBE);
    apply(state_at(sequel)->operation);
    struct dump got = states_dump();
    for (size_t index = states_allowed(allowed); index-- > 0;) {
        uint32_t other = states_after(allowed[index], state_at(sequel)->operation);
        sequel = other && has_contents(other, got) ? other : sequel;
    }
    if (expect_sequel(sequel, got) && !recovery_check_invariants(&finding)) {
        recovery_break(PROPERTY_DISJOINT, &finding);
    }
}

static bool learn_alternatives(void) {
    uint32_t allowed[MAX_ALLOWED_STATES];
    uint32_t operation = state_at(state_at(*last_shown)->child)->operation;
    bool has_learnt = false;
    for (size_t index = states_allowed(allowed); index-- > 0;) {
        if (!states_after(allowed[index], operation)) {
            states_learn_after(allowed[index], operation);
            has_learnt = true;
        }
    }
    return has_learnt;
}

static void check(enum approach approach, enum depth depth) {
    struct finding finding;
    uint32_t shown;
    if (approach == APPROACH_CHANGE) {
        check_after_change();
        recovery_set_complete(true);
        return;
    }
    enter_phase(PHASE_READ);
    struct dump got = approach == APPROACH_LOOKUP ? states_dump_after_lookups() : states_dump();
    recovery_note_lazy_work();
    bool recognised = recognise(got, &shown, &finding);
    recovery_note_judged(BIT(PROPERTY_DURABLE));
    if (!recognised) {
        recovery_break(PROPERTY_DURABLE, &finding);
        return;
    }
    if (approach == APPROACH_CHECK) {
        *last_shown = shown;
    }
    recovery_set_digest(state_at(shown)->dump.digest);
    if (adapter()->lost) {
        check_lost();
    }
    check_further_use(shown, depth == DEPTH_DEEP ? DEEP_OPERATIONS : depth == DEPTH_LIGHT);
    recovery_set_complete(true);
}

static uint32_t approaches(void) {
    return BIT(APPROACH_CHANGE) | (adapter()->check ? BIT(APPROACH_READ) : 0) |
           (adapter()->get ? BIT(APPROACH_LOOKUP) : 0);
}

const struct kind structure_kind = {
    .load = load,
    .plan = plan,
    .must_wait = must_wait,
    .perform = perform,
    .adopt = adopt,
    .after_op = after_op,
    .after_leg = states_prepare,
    .check = check,
    .approaches = approaches,
    .learn_alternatives = learn_alternatives,
};
