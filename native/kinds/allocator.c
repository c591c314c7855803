#include "kinds/allocator.h"

#include "base/escape.h"
#include "drive/driver.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/plan.h"
#include "drive/target.h"
#include "oracle/contents.h"
#include "oracle/further_use.h"
#include "oracle/recovery.h"
#include "oracle/walk.h"
#include "sandbox/process.h"

static uint32_t load(struct adapter *functions) {
    functions->alloc = target_required("ct_alloc");
    functions->free = target_required("ct_free");
    functions->get_root = target_required("ct_get_root");
    functions->set_root = target_required("ct_set_root");
    functions->addr = target_optional("ct_addr");
    functions->realloc = target_optional("ct_realloc");
    functions->walk = target_optional("ct_walk");
    functions->begin = target_optional("ct_commit") ? target_required("ct_begin") : NULL;
    functions->commit = target_optional("ct_begin") ? target_required("ct_commit") : NULL;
    functions->abort = functions->begin ? target_optional("ct_abort") : NULL;
    functions->read = target_optional("ct_read");
    functions->write = target_optional("ct_write");
    functions->checkpoint = target_optional("ct_checkpoint");
    functions->alloc_into =
        target_optional("ct_free_from") ? target_required("ct_alloc_into") : NULL;
    functions->free_from =
        target_optional("ct_alloc_into") ? target_required("ct_free_from") : NULL;
    bool atomic_steps = functions->begin || functions->checkpoint;
    if (!atomic_steps) {
        target_ignore("ct_realloc", "which needs ct_begin or ct_checkpoint");
    }
    if (!functions->begin) {
        target_ignore("ct_abort", "which needs ct_begin and ct_commit");
    }
    target_ignore("ct_lost", "which is for a structure");
    target_ignore("ct_get", "which is for a structure");
    if (functions->alloc_into && atomic_steps) {
        give_up(TROUBLE_LOAD,
                "an adapter with ct_alloc_into cannot have ct_begin or ct_checkpoint too");
    }
    return (functions->walk ? FEATURE_WALK : 0) | (functions->begin ? FEATURE_TRANSACTIONS : 0) |
           (functions->checkpoint ? FEATURE_CHECKPOINTS : 0) |
           (functions->abort ? FEATURE_ABORT : 0) |
           (functions->alloc_into ? FEATURE_DESTINATIONS : 0) |
           (functions->realloc && atomic_steps ? FEATURE_REALLOC : 0);
}

static void adopt(bool hasty) {
    struct finding unused;
    uint32_t shown;
    enter_phase(PHASE_OPEN);
    if (!contents_decide(&shown, &unused)) {
        give_up(TROUBLE_NONDETERMINISTIC, "two recoveries from one image showed different heaps");
    }
    bool own_ordering = !adapter()->begin && !adapter()->checkpoint;
    for (uint32_t index = 0; own_ordering && index < graph()->flight_count; index++) {
        if (graph_is_shown(shown, index)) {
            driver_persist_again(graph_in_flight(index));
        }
    }
    graph_assume(shown);
    uint32_t leaks = graph_leak_allowance();
    if (adapter()->walk && !hasty) {
        walk_run(NULL);
        leaks = least(leaks, walk_result()->leak_count);
    }
    graph_retract();
    driver_mark(EVENT_ADOPT, shown, leaks);
}
static bool expect(enum property property, bool holds, const struct finding *finding) {
    if (!holds) {
        recovery_break(property, finding);
    }
    return holds;
}

/* The ops in flight that have an effect, and do not show it. */
static uint32_t missing_from(uint32_t shown) {
    uint32_t missing = 0;
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        missing |= graph_is_shown(~shown, index) ? graph_flight_bit(index) : 0;
    }
    return missing;
}

/* Returns whether the objects that the graph has are the reachable ones. */
static bool check_durable(void) {
    struct finding finding;
    uint32_t shown;
    enter_phase(PHASE_READ);
    if (!expect(PROPERTY_DURABLE, contents_decide(&shown, &finding), &finding)) {
        return false;
    }
    uint32_t missing = adapter()->checkpoint ? !shown : missing_from(shown);
    /* Further use begins with the sizes of the op in flight, and otherwise of the latest. */
    bool is_latest =
        graph()->flight_count && op_number(graph_in_flight(0)) + 1 == graph()->op_count;
    if (!missing && is_latest && !adapter()->checkpoint) {
        recovery_note_settled();
    }
    recovery_set_digest(mix(recovery_outcome()->digest, missing));
    graph_assume(shown);
    if (!expect(PROPERTY_DURABLE, contents_check_root(&finding), &finding)) {
        return false;
    }
    contents_locate();
    expect(PROPERTY_DISJOINT, contents_check_disjoint(&finding), &finding);
    recovery_note_judged(BIT(PROPERTY_DURABLE));
    return expect(PROPERTY_DURABLE, contents_check(&finding), &finding) ||
           finding.reason != REASON_WRONG_REF;
}

static void check_allocated(void) {
    struct finding finding;
    enter_phase(PHASE_WALK);
    if (expect(PROPERTY_DISJOINT, walk_run(&finding), &finding)) {
        expect(PROPERTY_DISJOINT, contents_check_disjoint(&finding), &finding);
    }
    if (walk_result()->leak_count) {
        contents_describe(&finding, REASON_LEAK, 0, walk_result()->first_leak.ref);
        finding.offset = walk_result()->first_leak.ref;
        finding.other = least(walk_result()->first_leak.size, UINT32_MAX);
        finding.actual = walk_result()->leak_count;
        finding.expected = graph_plain_leak_allowance();
        expect(PROPERTY_LEAK_FREE, walk_result()->leak_count <= finding.expected, &finding);
        finding.expected = graph_leak_allowance();
        expect(PROPERTY_LEAK_BOUNDED, walk_result()->leak_count <= finding.expected, &finding);
    }
    recovery_set_digest(mix(mix(recovery_outcome()->digest, walk_result()->leak_count),
                            walk_result()->stranger_count));
    recovery_note_judged(LEAK_PROPERTIES);
}

/* The allocator may now hold objects in a cache, so what else a walk lists is no leak. */
static bool is_sound_after_allocating(struct finding *finding) {
    if (!further_use_place_probes() || !recovery_check_invariants(finding)) {
        return false;
    }
    return !adapter()->walk || walk_run(finding);
}

/* The image has passed the other checks, so whatever is wrong now is due to the allocations. */
static void check_after_allocating(struct finding *finding) {
    uint32_t shown;
    enter_phase(PHASE_PROBE);
    further_use_allocate_blindly();
    bool holds = contents_decide(&shown, finding);
    if (holds) {
        graph_assume(shown);
        contents_locate();
    }
    holds = holds && contents_check_root(finding) && contents_check_disjoint(finding) &&
            is_sound_after_allocating(finding) && contents_check(finding) &&
            further_use_run(DEPTH_LIGHT);
    recovery_set_complete(expect(PROPERTY_DISJOINT, holds, finding));
}

static void check(enum approach approach, enum depth depth) {
    static struct finding finding; /* further use keeps pointers to these two */
    static uint64_t digest;
    further_use_begin(&digest, &finding);
    if (approach == APPROACH_CHANGE) {
        check_after_allocating(&finding);
        return;
    }
    if (!check_durable()) {
        return;
    }
    if (adapter()->walk && approach != APPROACH_FREE) {
        check_allocated();
    }
    /* Further use shows damage by comparing, so it needs a heap that was right before. */
    if (recovery_outcome()->broken & (BIT(PROPERTY_DURABLE) | BIT(PROPERTY_DISJOINT))) {
        return;
    }
    if (depth != DEPTH_NONE) {
        enter_phase(PHASE_PROBE);
        digest = recovery_outcome()->digest;
        if (approach == APPROACH_FREE) {
            further_use_free_reachable();
        }
        expect(PROPERTY_DISJOINT, further_use_run(depth), &finding);
        recovery_set_digest(digest);
        recovery_note_judged(BIT(PROPERTY_DISJOINT));
    }
    recovery_set_complete(true);
}

static uint32_t approaches(void) {
    return BIT(APPROACH_CHANGE) | BIT(APPROACH_FREE) | (adapter()->check ? BIT(APPROACH_READ) : 0);
}

const struct kind allocator_kind = {
    .load = load,
    .plan = plan_op,
    .must_wait = plan_must_wait,
    .perform = driver_perform,
    .adopt = adopt,
    .check = check,
    .approaches = approaches,
    .has_capacity = true,
};
