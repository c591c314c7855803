#include "oracle/twin.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/setup.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "emulate/scheduler.h"
#include "emulate/virtual_processors.h"
#include "oracle/used_part.h"
#include "record/hook_filter.h"
#include "sandbox/process.h"
#include "sandbox/threads.h"

static struct twin_plan plan;
static struct twin_outcome outcome;
static ct_ref *refs; /* of each object, in the twin */

void twin_init(void) {
    refs = reserve(MAX_OPS * sizeof *refs);
}

static bool listed(const uint32_t *list, uint32_t count, uint32_t number) {
    while (count && list[count - 1] != number) {
        count--;
    }
    return count;
}

static bool is_in_flight(const struct op *op) {
    uint32_t count = graph()->flight_count;
    while (count && graph_in_flight(count - 1) != op) {
        count--;
    }
    return count;
}

/* A twin makes each call a step of its own, or else keeps the calls of a transaction together. */
static uint32_t open_calls;
static bool will_abort;

static void end_step(void) {
    if (open_calls && will_abort) {
        adapter()->abort();
    } else if (open_calls) {
        target_commit();
    }
    open_calls = 0;
}

static void before_call(void) {
    if (!plan.together || open_calls == setup()->max_calls) {
        end_step();
    }
    if (!open_calls++) {
        target_begin();
    }
}

static void release(uint32_t object, bool kept) {
    if (refs[object] && !kept) {
        before_call();
        adapter()->free(refs[object]);
    }
    refs[object] = 0;
}

static ct_ref repeat_allocation(const struct op *op) {
    if (op->failed == FAILURE_FULL && setup()->when_full == FULL_ABORTS) {
        return 0;
    }
    before_call();
    ct_ref ref = adapter()->alloc(op->after.size, op->refs);
    outcome.refusals += !ref;
    if (ref && plan.measures_distance) {
        outcome.furthest =
            greatest(outcome.furthest, used_part_overlap(ref, op->after.size).distance);
    }
    return ref;
}

/* What a transaction writes may make its log grow. Null stands for every reference. */
static void repeat_writes(const struct op *op) {
    static const ct_ref null;
    if (refs[op->holder] && op->slot < object_at(op->holder)->refs) {
        before_call();
        target_write(refs[op->holder], op->slot * WORD_BYTES, &null, sizeof null);
    }
    uint32_t written = op->kind == OP_WRITE ? op->victim : op_number(op);
    uint32_t links = refs[written] ? object_at(written)->refs : 0;
    if (refs[written] && stamp_bytes(&op->after, links)) {
        before_call();
        target_write(refs[written], links * WORD_BYTES, payload_pattern(written, MAX_STAMP_BYTES),
                     stamp_bytes(&op->after, links));
    }
}

/* Contents do not matter to capacity, so outside transactions this only allocates and frees. */
static void repeat_op(uint32_t number) {
    const struct op *op = op_at(number);
    bool in_flight = is_in_flight(op);
    bool kept = plan.keeps_interrupted && (in_flight || object_at(number)->interrupted);
    if (plan.skips_unfinished &&
        (in_flight || listed(graph_undurable_ops(), graph()->undurable_count, number))) {
        return;
    }
    enter_phase(PHASE_CAPACITY);
    will_abort |= plan.together && op->failed == FAILURE_ABORTED;
    virtual_processors_choose(workload_step(op_at(op->group)->step)->processor);
    if (op_allocates(op) || op->kind == OP_REALLOC) {
        refs[number] = repeat_allocation(op);
    }
    if (plan.together && adapter()->write && op->kind != OP_REALLOC) {
        repeat_writes(op);
    }
    if (kept || op->failed || op->kind == OP_SCRATCH) {
        release(number, kept || will_abort);
    }
    if (!op->failed && (op_frees(op) || op->kind == OP_REALLOC)) {
        release(op->victim, kept);
    }
    if (will_abort && op_frees(op) && refs[op->victim]) {
        before_call();
        adapter()->free(refs[op->victim]);
    }
    if (!op->failed && op->kind == OP_REALLOC) {
        refs[op->victim] = refs[number];
        refs[number] = 0;
    }
}

/* Each op runs on its own thread, since a target may rightly keep some space for each. */
static uint32_t next_op;
static char turns[MAX_THREADS];

static void await_turn(void *turn) {
    scheduler_wake(&turns[op_at(next_op)->thread]);
    threads_note_idle(true);
    hooks_update();
    scheduler_block(turn, false);
    threads_note_idle(false);
    hooks_update();
}

static void *repeat_ops_of(void *turn) {
    while (next_op < graph()->op_count) {
        if (turn == &turns[op_at(next_op)->thread]) {
            repeat_op(next_op);
            const struct op *next = next_op + 1 < graph()->op_count ? op_at(next_op + 1) : NULL;
            if (!next || next->group == next_op + 1 || turn != &turns[next->thread]) {
                end_step(); /* before another thread can see that its turn has come */
                will_abort = false;
            }
            next_op++;
        } else {
            await_turn(turn);
        }
    }
    for (size_t thread = 0; thread < MAX_THREADS; thread++) {
        scheduler_wake(&turns[thread]);
    }
    return NULL;
}

static void *repeat_ops_on_thread(void *turn) {
    return target_run_on_thread(repeat_ops_of, turn);
}

struct twin_outcome twin_repeat_ops(struct twin_plan given) {
    pthread_t handles[MAX_THREADS];
    plan = given;
    outcome = (struct twin_outcome){0};
    next_op = 1;
    for (uint32_t thread = 1; thread < workload_threads(); thread++) {
        require(
            !scheduler_start(&handles[thread], NULL, repeat_ops_on_thread, &turns[thread], true),
            "start a thread");
    }
    repeat_ops_of(turns);
    for (uint32_t thread = 1; thread < workload_threads(); thread++) {
        scheduler_join(handles[thread], NULL);
    }
    for (uint32_t object = 1; object < graph()->op_count; object++) {
        release(object, false);
        end_step();
    }
    return outcome;
}
