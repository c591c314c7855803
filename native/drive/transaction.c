#include "drive/transaction.h"

#include "base/setup.h"
#include "drive/object_graph.h"
#include "drive/plan.h"
#include "drive/target.h"
#include "drive/workload.h"

enum {
    BYTES_PER_CALL = 32,
    REALLOC_BYTES = 2 * MAX_STAMP_BYTES + WORD_BYTES
};

struct room {
    uint32_t calls;
    uint32_t bytes; /* of objects that existed before */
};

static bool fits_batch(uint32_t first, uint32_t number) {
    plan_set_group(first);
    bool fits = !plan_must_wait(op_at(number));
    plan_set_group(0);
    return fits;
}

uint32_t transaction_plan_batch(const struct step *batch, uint32_t step) {
    uint32_t first = graph()->op_count;
    uint32_t next = first;
    for (uint32_t index = 0; index < least(batch->count, MAX_BATCH); index++) {
        struct job job = plan_job(plan_batch_member(batch, index));
        if (plan_op(&job, next) && fits_batch(first, next)) {
            op_at(next++)->step = step;
        }
    }
    return next - first;
}

static bool can_be_member(enum step_kind kind) {
    return kind == STEP_ALLOC || kind == STEP_FREE || kind == STEP_REPLACE || kind == STEP_LINK ||
           kind == STEP_SCRATCH || kind == STEP_WRITE || kind == STEP_REALLOC;
}

uint32_t transaction_member_count(uint32_t step) {
    uint32_t count = 0;
    while (count < workload_step(step)->count && step + count + 1 < workload_length() &&
           can_be_member(workload_step(step + count + 1)->kind)) {
        count++;
    }
    return count;
}

static bool take_room(struct room *room, const struct op *op) {
    uint32_t calls =
        op_allocates(op) + op_frees(op) + (op->kind == OP_SCRATCH || op->kind == OP_REALLOC);
    uint32_t bytes = op->kind == OP_REALLOC ? REALLOC_BYTES
                     : op->kind == OP_WRITE ? MAX_STAMP_BYTES
                                            : op_changes_slot(op) * WORD_BYTES;
    if (calls > room->calls || bytes > room->bytes) {
        return false;
    }
    *room = (struct room){room->calls - calls, room->bytes - bytes};
    return true;
}

static void plan_member(struct transaction *planned, struct room *room, uint32_t step,
                        uint32_t thread) {
    struct job job = plan_job(*workload_step(step));
    job.step.thread = thread;
    job.step.stride++; /* the object of the round before is still there */
    job.step.count = least(job.step.count, MAX_GROUP);
    while (planned->op_count < MAX_GROUP && plan_op(&job, graph()->op_count + planned->op_count)) {
        struct op *op = op_at(graph()->op_count + planned->op_count);
        struct room left = *room;
        bool is_ready = job.completes_round && !plan_must_wait(op);
        bool lacks_slot = !is_ready && job.step.kind == STEP_ALLOC;
        if (!take_room(&left, op)) {
            return;
        }
        if (is_ready) {
            op->step = step;
            planned->op_count++;
            *room = left;
        } else if (!planned->needs_preparing && (lacks_slot || !job.completes_round)) {
            planned->needs_preparing = true;
            planned->preparation = lacks_slot ? plan_holder_job(thread) : job;
        }
        job.round++;
        job.subject = 0;
    }
}

struct transaction transaction_plan(uint32_t step, uint32_t thread) {
    struct transaction planned = {0};
    struct room room = {setup()->max_calls, setup()->max_calls * BYTES_PER_CALL};
    uint32_t last = step + transaction_member_count(step);
    plan_set_group(graph()->op_count);
    for (uint32_t member = step + 1; member <= last; member++) {
        plan_member(&planned, &room, member, thread);
    }
    plan_set_group(0);
    bool aborts = workload_step(step)->kind == STEP_ABORT && adapter()->abort;
    for (uint32_t index = 0; aborts && index < planned.op_count; index++) {
        op_at(graph()->op_count + index)->failed = FAILURE_ABORTED;
    }
    return planned;
}
