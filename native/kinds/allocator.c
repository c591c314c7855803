/* An allocator as a target: see crashtest.h, and model.h for its oracle. */
#include "drive/driver.h"
#include "drive/kind.h"
#include "drive/target.h"
#include "oracle/contents.h"
#include "oracle/further_use.h"
#include "oracle/walk.h"
#include "sandbox/process.h"

static uint32_t load(void) {
    adapter.alloc = target_required("ct_alloc");
    adapter.free = target_required("ct_free");
    adapter.get_root = target_required("ct_get_root");
    adapter.set_root = target_required("ct_set_root");
    adapter.addr = target_optional("ct_addr");
    adapter.realloc = target_optional("ct_realloc");
    adapter.walk = target_optional("ct_walk");
    adapter.begin = target_optional("ct_commit") ? target_required("ct_begin") : NULL;
    adapter.commit = target_optional("ct_begin") ? target_required("ct_commit") : NULL;
    adapter.read = target_optional("ct_read");
    adapter.write = target_optional("ct_write");
    adapter.checkpoint = target_optional("ct_checkpoint");
    bool atomic_steps = adapter.begin || adapter.checkpoint;
    return (adapter.walk ? FEATURE_WALK : 0) | (adapter.begin ? FEATURE_TRANSACTIONS : 0) |
           (adapter.checkpoint ? FEATURE_CHECKPOINTS : 0) |
           (adapter.realloc && atomic_steps ? FEATURE_REALLOC : 0);
}

static bool expect(enum property property, bool holds, const struct finding *finding) {
    if (!holds) {
        recovery_break(property, finding);
    }
    return holds;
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

static void check(enum depth depth) {
    if (!check_durable()) {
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

const struct kind allocator_kind = {
    .load = load,
    .plan = plan_op,
    .must_wait = plan_must_wait,
    .perform = driver_perform,
    .adopt = driver_adopt,
    .check = check,
    .has_capacity = true,
};
