#include "drive/plan.h"

#include "base/setup.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "drive/workload.h"
#include <string.h>

enum {
    GROWTH_BYTES = 64,
    SMALLEST_FILL = 16,
    FILL_BYTES = 64 << 20,
    SHORT_FILL_BYTES = 8 << 20,
    GROWN_FACTOR = 2, /* times its size: so much goes into a heap that grows, to make it do so */
    FIRST_FILL_QUOTA = 512,
    FILL_QUOTA = 32
};

/* The root object is the largest of these that the target can allocate. */
static const uint64_t ROOT_SIZES[] = {(MAX_REFS + 1) * WORD_BYTES, 64, 32, 16};

static uint32_t group_start; /* 0 unless a transaction is being planned */

static uint32_t root_object(void) {
    return edge_object(object_at(ROOT_HOLDER)->edges[0]);
}

static uint64_t root_bytes(void) {
    return object_at(root_object())->extent.size;
}

static enum step_kind supported_kind(enum step_kind kind) {
    if (kind == STEP_DROP && !setup()->collector) {
        return STEP_FREE;
    }
    if (kind == STEP_REALLOC && !has_feature(FEATURE_REALLOC)) {
        return STEP_REPLACE;
    }
    return kind == STEP_BATCH ? STEP_ALLOC : kind;
}

/* A heap that is too large to fill costs no more than a small one. */
static uint64_t fill_budget(void) {
    if (setup()->when_full == FULL_GROWS) {
        return least(GROWN_FACTOR * setup()->heap_size, SHORT_FILL_BYTES);
    }
    return setup()->collector || setup()->heap_size > FILL_BYTES ? SHORT_FILL_BYTES : FILL_BYTES;
}

static bool uses_destinations(const struct step *step) {
    return has_feature(FEATURE_DESTINATIONS) && !step->plain;
}

/* With ct_alloc_into, no op can both allocate and free, so each round of these becomes two. */
static bool is_split(const struct step *step) {
    return uses_destinations(step) && (step->kind == STEP_SCRATCH || step->kind == STEP_REPLACE);
}

static enum step_kind kind_of_round(const struct job *job) {
    bool allocates = job->round % 2 == (job->step.kind == STEP_REPLACE);
    return !is_split(&job->step) ? job->step.kind : allocates ? STEP_ALLOC : STEP_FREE;
}

struct job plan_job(struct step step) {
    uint64_t largest = setup()->collector ? MAX_PIECE_BYTES : fill_budget() / 2;
    step.kind = supported_kind(step.kind);
    step.size = least(step.size, setup()->max_size);
    step.size = setup()->collector ? least(step.size, MAX_WRITTEN_BYTES) : step.size;
    step.count = step.kind == STEP_FILL ? UINT32_MAX : step.count << is_split(&step);
    return (struct job){.step = step,
                        .fill_size =
                            least(least(setup()->heap_size / 2, setup()->max_size), largest),
                        .fill_quota = FIRST_FILL_QUOTA};
}

struct job plan_epoch_job(uint32_t thread) {
    struct job job = plan_job((struct step){.kind = STEP_WRITE, .count = 1, .thread = thread});
    job.subject = root_object();
    return job;
}

struct job plan_holder_job(uint32_t thread) {
    return plan_job(
        (struct step){.size = root_bytes(), .refs = MAX_REFS, .count = 1, .thread = thread});
}

struct step plan_batch_member(const struct step *batch, uint32_t index) {
    static const enum step_kind kinds[] = {STEP_ALLOC, STEP_ALLOC, STEP_FREE,    STEP_REPLACE,
                                           STEP_WRITE, STEP_LINK,  STEP_SCRATCH, STEP_FREE};
    struct step member = *batch;
    member.kind = kinds[(batch->which + index * (batch->stride * 2 + 1)) % COUNT(kinds)];
    member.which += index;
    member.where += index * SLOTS_PER_CHOICE;
    member.count = 1;
    return member;
}

static bool mentions(const struct op *op, uint32_t object) {
    return object && (op->holder == object || op->victim == object ||
                      edge_object(op->old_edge) == object || edge_object(op->new_edge) == object);
}

bool plan_conflict(const struct op *one, const struct op *other) {
    bool same_slot = op_changes_slot(one) && op_changes_slot(other) &&
                     one->holder == other->holder && one->slot == other->slot;
    return one->exclusive || other->exclusive || same_slot || mentions(one, other->victim) ||
           mentions(other, one->victim);
}

void plan_set_group(uint32_t first) {
    group_start = first;
}

bool plan_must_wait(const struct op *op) {
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        if (plan_conflict(op, graph_in_flight(index))) {
            return true;
        }
    }
    for (uint32_t number = group_start; group_start && number < op_number(op); number++) {
        if (plan_conflict(op, op_at(number))) {
            return true;
        }
    }
    return false;
}

/* What the driver allocates for the sake of its slots does not take the step's label. */
static bool has_label(uint32_t object, uint32_t label) {
    const struct op *birth = op_at(object);
    const struct step *step = workload_step(birth->step);
    bool wants_leaf = !step->refs || step->size < WORD_BYTES;
    bool is_holder = birth->kind == OP_ALLOC && birth->refs && wants_leaf;
    return step->label == label && !is_holder && object != root_object();
}

static uint32_t choose_labelled(uint32_t label, uint32_t which) {
    for (uint32_t position = graph()->live_count; position-- > 0;) {
        uint32_t object = graph_by_age(position)->object;
        if (has_label(object, label) && which-- == 0) {
            return object;
        }
    }
    return 0;
}

/* An object other than the root, or 0. */
static uint32_t choose_object(uint32_t which) {
    for (uint32_t tries = 0; tries < least(2, graph()->live_count); tries++) {
        uint32_t object =
            graph_by_age(graph()->live_count - 1 - (which + tries) % graph()->live_count)->object;
        if (object != root_object()) {
            return object;
        }
    }
    return 0;
}

static bool is_within(uint32_t object, uint32_t top) {
    while (object != ROOT_HOLDER && object != top) {
        object = object_at(object)->owner;
    }
    return object == top;
}

static void aim_at(struct op *op, uint32_t holder, uint32_t slot) {
    op->holder = holder;
    op->slot = slot;
    op->old_edge = object_at(holder)->edges[slot];
}

enum wanted_slot {
    SLOT_ANY,
    SLOT_EMPTY,
    SLOT_EMPTY_INSIDE,  /* what the subject owns */
    SLOT_EMPTY_OUTSIDE, /* it */
    SLOT_SHARING,       /* the subject */
    SLOT_SHARING_INTO   /* what the subject owns, from outside */
};

static bool slot_suits(const struct job *job, enum wanted_slot wanted, uint32_t holder,
                       uint32_t edge) {
    switch (wanted) {
    case SLOT_EMPTY:
        return !edge;
    case SLOT_EMPTY_INSIDE:
    case SLOT_EMPTY_OUTSIDE:
        return !edge && is_within(holder, job->subject) == (wanted == SLOT_EMPTY_INSIDE);
    case SLOT_SHARING:
        return edge == shared_edge(job->subject);
    case SLOT_SHARING_INTO:
        return edge_is_shared(edge) && is_within(edge_object(edge), job->subject) &&
               !is_within(holder, job->subject);
    default:
        return true;
    }
}

/* Aim an op at a suitable slot, if possible at one that no other thread is using. */
static bool aim(struct op *op, const struct job *job, enum wanted_slot wanted) {
    struct op fallback = {0};
    uint32_t count = graph()->live_count;
    uint32_t first = count ? job->step.where % count : 0;
    for (uint32_t position = first; position < first + count; position++) {
        uint32_t holder = graph_by_age(position < count ? position : position - count)->object;
        const struct object *object = object_at(holder);
        for (uint32_t turn = 0; turn < object->refs; turn++) {
            uint32_t slot = (job->step.where / SLOTS_PER_CHOICE + turn) % object->refs;
            if (slot_suits(job, wanted, holder, object->edges[slot])) {
                aim_at(op, holder, slot);
                if (op->exclusive || !plan_must_wait(op)) {
                    return true;
                }
                fallback = *op;
            }
        }
    }
    aim_at(op, fallback.holder, fallback.slot);
    return fallback.holder;
}

/* A collector might take what an object held before for references, so there all is written. */
static struct extent new_extent(const struct job *job, uint32_t number, uint32_t size) {
    bool whole = size <= WHOLLY_WRITTEN_BYTES || setup()->collector ||
                 (job->step.whole && size <= MAX_WRITTEN_BYTES);
    uint32_t filled = whole ? least(size, MAX_PIECE_BYTES) : PARTLY_WRITTEN_BYTES;
    uint32_t tail = whole ? size - filled : PARTLY_WRITTEN_BYTES;
    return (struct extent){.size = size, .tail = tail, .filled = filled, .stamp = number};
}

static void describe_birth(const struct job *job, struct op *op, enum op_kind kind, uint64_t size,
                           uint32_t refs) {
    op->kind = kind;
    op->refs = least(refs, size / WORD_BYTES);
    op->after = new_extent(job, op_number(op), size);
    op->new_edge = kind == OP_SCRATCH ? 0 : owning_edge(op_number(op));
}

/* The new object takes the place of what the slot held, and holds that itself. */
static void plan_insert(struct job *job, struct op *op, uint64_t size, uint32_t refs) {
    describe_birth(job, op, OP_ALLOC, size, refs);
    if (!op->refs && !aim(op, job, SLOT_EMPTY)) {
        describe_birth(job, op, OP_ALLOC, root_bytes(), MAX_REFS);
        job->completes_round = false;
    }
    if (op->refs) {
        aim(op, job, SLOT_ANY);
        op->edges[0] = op->old_edge;
    }
}

static void aim_at_subject(struct op *op, const struct job *job) {
    const struct object *subject = object_at(job->subject);
    aim_at(op, subject->owner, subject->owner_slot);
    op->victim = job->subject;
    op->before = subject->extent;
}

/* Returns whether the op must first take away a shared edge. */
static bool plan_unshare(struct job *job, struct op *op, enum wanted_slot wanted) {
    bool shared = wanted == SLOT_SHARING_INTO || object_at(job->subject)->shares;
    if (!shared || !aim(op, job, wanted)) {
        return false;
    }
    op->kind = OP_UNLINK;
    job->completes_round = false;
    return true;
}

/* The last of an object's owning edges, and how many it has. */
static uint32_t owned_edges(uint32_t object, uint32_t *last) {
    uint32_t count = 0;
    *last = 0;
    for (uint32_t slot = 0; slot < object_at(object)->refs; slot++) {
        uint32_t edge = object_at(object)->edges[slot];
        if (edge && !edge_is_shared(edge)) {
            *last = edge;
            count++;
        }
    }
    return count;
}

/* An object's only child takes its place, except that ct_free_from leaves the place empty. */
static void plan_free(struct job *job, struct op *op) {
    uint32_t child;
    while (owned_edges(job->subject, &child) > !uses_destinations(&job->step)) {
        job->subject = edge_object(child);
    }
    if (!plan_unshare(job, op, SLOT_SHARING)) {
        op->kind = OP_FREE;
        aim_at_subject(op, job);
        op->new_edge = child;
    }
}

static void plan_replace(struct job *job, struct op *op, uint64_t size) {
    const struct object *subject = object_at(job->subject);
    if (!plan_unshare(job, op, SLOT_SHARING)) {
        aim_at_subject(op, job);
        describe_birth(job, op, OP_REPLACE, greatest(size, subject->refs * WORD_BYTES),
                       subject->refs);
        memcpy(op->edges, subject->edges, sizeof op->edges);
    }
}

static bool has_stamp(uint32_t object) {
    return object_at(object)->extent.filled >= (object_at(object)->refs + 1) * WORD_BYTES;
}

static bool plan_write(const struct job *job, struct op *op) {
    op->kind = OP_WRITE;
    op->victim = job->subject;
    op->before = object_at(job->subject)->extent;
    op->after = op->before;
    op->after.stamp = op_number(op);
    return has_stamp(job->subject);
}

static bool plan_realloc(struct job *job, struct op *op) {
    if (!has_stamp(job->subject) || plan_unshare(job, op, SLOT_SHARING)) {
        return has_stamp(job->subject);
    }
    plan_write(job, op);
    aim_at_subject(op, job);
    uint64_t most_filled = least(op->before.filled + GROWTH_BYTES, MAX_PIECE_BYTES);
    uint64_t size = greatest(job->step.size, (object_at(job->subject)->refs + 1) * WORD_BYTES);
    op->kind = OP_REALLOC;
    op->new_edge = op->old_edge;
    op->after.ref = 0;
    op->after.size = setup()->collector ? least(size, most_filled) : size;
    op->after.filled = least(op->after.size, most_filled);
    uint64_t tail_start = least(object_tail_start(job->subject), op->after.size);
    op->after.tail = least(op->before.tail, op->after.size - tail_start);
    return true;
}

static bool plan_link(const struct job *job, struct op *op, enum wanted_slot wanted) {
    op->kind = OP_LINK;
    op->new_edge = shared_edge(job->subject);
    return aim(op, job, wanted);
}

/* Link from the new place, then unlink from the old. */
static bool plan_move(struct job *job, struct op *op) {
    op->exclusive = true;
    if (!job->linked) {
        job->completes_round = false;
        return plan_link(job, op, SLOT_EMPTY_OUTSIDE);
    }
    const struct object *heir = object_at(job->heir);
    op->kind = OP_UNLINK;
    aim_at(op, object_at(job->subject)->owner, object_at(job->subject)->owner_slot);
    op->heir = job->heir;
    op->heir_slot = job->heir_slot;
    return heir->live && heir->edges[job->heir_slot] == shared_edge(job->subject) &&
           !is_within(job->heir, job->subject);
}

/* Close a cycle if possible, cut the edges from outside, then cut the owning edge. */
static void plan_drop(struct job *job, struct op *op) {
    if (!job->linked && plan_link(job, op, SLOT_EMPTY_INSIDE)) {
        job->completes_round = false;
        return;
    }
    op->new_edge = 0;
    if (!plan_unshare(job, op, SLOT_SHARING_INTO)) {
        op->kind = OP_DROP;
        op->exclusive = true;
        aim_at_subject(op, job);
    }
}

static bool plan_on_subject(struct job *job, struct op *op) {
    if (!job->subject || !object_at(job->subject)->live) {
        uint32_t which = job->step.which + job->round * job->step.stride;
        job->subject =
            job->step.label ? choose_labelled(job->step.label, which) : choose_object(which);
        job->linked = false;
    }
    if (!job->subject) {
        return false;
    }
    switch (kind_of_round(job)) {
    case STEP_FREE:
        plan_free(job, op);
        return true;
    case STEP_REPLACE:
        plan_replace(job, op, job->step.size);
        return true;
    case STEP_DROP:
        plan_drop(job, op);
        return true;
    case STEP_LINK:
        return plan_link(job, op, SLOT_EMPTY);
    case STEP_MOVE:
        return plan_move(job, op);
    case STEP_WRITE:
        return plan_write(job, op);
    case STEP_REALLOC:
        return plan_realloc(job, op);
    default:
        return false;
    }
}

bool plan_op(struct job *job, uint32_t number) {
    struct op *op = op_at(number);
    *op = (struct op){.thread = job->step.thread, .group = number};
    op->plain = has_feature(FEATURE_DESTINATIONS) && job->step.plain;
    job->completes_round = true;
    if (job->round >= job->step.count) {
        return false;
    }
    if (!root_object()) {
        uint64_t size =
            least(ROOT_SIZES[job->root_tries], round_down(setup()->max_size, WORD_BYTES));
        describe_birth(job, op, OP_ALLOC, size, size / WORD_BYTES - 1);
        job->completes_round = false;
        return true;
    }
    switch (kind_of_round(job)) {
    case STEP_ALLOC:
        plan_insert(job, op, job->step.size, job->step.refs);
        return true;
    case STEP_FILL:
        plan_insert(job, op, job->fill_size, 1);
        return job->fill_size >= SMALLEST_FILL && job->fill_bytes < fill_budget();
    case STEP_SCRATCH:
        describe_birth(job, op, OP_SCRATCH, job->step.size, job->step.refs);
        return true;
    case STEP_REROOT:
        job->subject = root_object();
        plan_replace(job, op, root_bytes());
        return !uses_destinations(&job->step);
    default:
        return plan_on_subject(job, op);
    }
}

static void advance_fill(struct job *job, const struct op *op) {
    job->fill_bytes += op->failed ? 0 : op->after.size;
    if (op->failed || --job->fill_quota == 0) {
        job->fill_size /= 2;
        job->fill_quota = job->fill_bytes ? FILL_QUOTA : FIRST_FILL_QUOTA;
    }
}

void plan_advance(struct job *job, const struct op *op) {
    if (job->step.kind == STEP_FILL && job->completes_round) {
        advance_fill(job, op);
    } else if (op->failed || (op->kind == OP_SCRATCH && !job->completes_round)) {
        bool tries_smaller = !root_object() && ++job->root_tries < COUNT(ROOT_SIZES);
        job->round = tries_smaller ? job->round : job->step.count;
    } else if (job->completes_round) {
        job->round++;
        job->subject = 0;
    } else if (op->kind == OP_LINK) {
        job->linked = true;
        job->heir = op->holder;
        job->heir_slot = op->slot;
    }
}
