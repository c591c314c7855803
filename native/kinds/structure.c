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
#include "intercept/answers.h"
#include "oracle/recovery.h"
#include "oracle/structure_findings.h"
#include "oracle/structure_states.h"
#include "sandbox/process.h"

enum {
    DEEP_OPERATIONS = 16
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

static void perform(uint32_t first, uint32_t last) {
    (void)last;
    op_at(first)->answer = states_apply(op_at(first)->slot);
}

/* Only the structure knows in which order ops that overlapped took effect, or on which state. */
static void after_op(void) {
    bool was_undecided =
        graph()->adopted_state == UNDECIDED && episode_start == graph()->adopted_op_count;
    if (!graph()->flight_count && (graph()->op_count - episode_start > 1 || was_undecided)) {
        dumping = true;
        driver_mark(EVENT_SHOWN, dump_contents().digest, 0);
        dumping = false;
    }
    episode_start = graph()->flight_count ? episode_start : 0;
}

static bool has_contents(uint32_t number, struct dump got) {
    const struct state *state = state_at(number);
    return state->known && !state->unserial && state->dump.digest == got.digest;
}

/* Which allowed state the structure shows. Returns false with a finding if there is none. */
static bool recognise(struct dump got, uint32_t *shown, struct finding *finding) {
    uint32_t timely[MAX_ALLOWED_STATES];
    bool has_timely_contents = false;
    for (size_t index = 0, count = states_timely(timely); index < count; index++) {
        if (has_contents(timely[index], got)) {
            *shown = timely[index];
            has_timely_contents = true;
            if (!states_wrong_answer(*shown)) {
                return true;
            }
        }
    }
    if (has_timely_contents) {
        describe_wrong_answer(finding, *shown);
    } else {
        describe_wrong_contents(finding, got);
    }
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
    } else if (!recognise(dump_contents(), &shown, &unused)) {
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
static bool expect_sequel(uint32_t number, struct answer answer, struct dump got) {
    const struct state *state = state_at(number);
    struct finding finding;
    recovery_note_judged(BIT(PROPERTY_DISJOINT));
    if (got.digest != state->dump.digest) {
        describe_difference(&finding, REASON_WRONG_SEQUEL, got, state->dump);
    } else if (!answer_is_explained(&answer, &state->answer)) {
        finding = (struct finding){.reason = REASON_WRONG_FURTHER_ANSWER,
                                   .phase = PHASE_PROBE,
                                   .given = answer,
                                   .wanted = state->answer};
    } else {
        return true;
    }
    finding.other = state->operation;
    recovery_break(PROPERTY_DISJOINT, &finding);
    return false;
}

/* Damage that the contents do not show, such as a page in use that is also free, shows next. The
 * target's own threads run after the first operation, and one more then follows. */
static void check_further_use(uint32_t state, uint32_t count) {
    enter_phase(PHASE_PROBE);
    for (uint32_t done = 0; done < count && has_sequel(state); done++) {
        state = state_at(state)->child;
        struct answer answer = states_apply(state_at(state)->operation);
        if (!expect_sequel(state, answer, dump_contents())) {
            return;
        }
        if (!done && scheduler_let_others_run(count == DEEP_OPERATIONS)) {
            count = expect_sequel(state, answer, dump_contents()) ? count + 1 : 0;
        }
    }
}

static bool explains(uint32_t state, struct answer answer, struct dump got) {
    return has_contents(state, got) && answer_is_explained(&answer, &state_at(state)->answer);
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
    struct answer answer = states_apply(state_at(sequel)->operation);
    struct dump got = dump_contents();
    for (size_t index = states_allowed(allowed); index-- > 0;) {
        uint32_t other = states_after(allowed[index], state_at(sequel)->operation);
        if (other && has_contents(other, got) && !explains(sequel, answer, got)) {
            sequel = other;
        }
    }
    if (expect_sequel(sequel, answer, got) && !recovery_check_invariants(&finding)) {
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
    struct dump got = approach == APPROACH_LOOKUP ? dump_after_lookups() : dump_contents();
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
