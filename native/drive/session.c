#include "drive/session.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/setup.h"
#include "drive/driver.h"
#include "drive/object_graph.h"
#include "drive/plan.h"
#include "drive/reused_child.h"
#include "drive/target.h"
#include "drive/transaction.h"
#include "drive/workload.h"
#include "emulate/scheduler.h"
#include "emulate/stops.h"
#include "emulate/unguarded_accesses.h"
#include "emulate/virtual_processors.h"
#include "intercept/buffering.h"
#include "model/trace.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/process.h"
#include "sandbox/processors.h"
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* One of the workload's threads. It may be several real ones, one after another. */
struct lane {
    bool has_thread;
    bool is_busy;
    uint32_t step; /* the one that it is busy with */
};

static struct leg *leg;
static struct lane lanes[MAX_THREADS];
static uint32_t busy_lanes;
static bool checkpointing;
static bool exiting;
static pthread_t *handles;
static size_t handle_count;

/* Under the scheduler nothing interrupts the driver, so only freely running threads need these. */
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;

static void lock(void) {
    if (scheduler_is_off()) {
        pthread_mutex_lock(&mutex);
    }
}

static void unlock(void) {
    if (scheduler_is_off()) {
        pthread_mutex_unlock(&mutex);
    }
}

static void await(const void *key) {
    if (scheduler_is_off()) {
        pthread_cond_wait(&changed, &mutex);
    } else {
        scheduler_block(key, false);
    }
}

static void wake(const void *key) {
    if (scheduler_is_off()) {
        pthread_cond_broadcast(&changed);
    } else {
        scheduler_wake(key);
    }
}

/* Each op of a burst is preempted somewhere else. */
static uint32_t pause_for(const struct job *job) {
    uint32_t pause = job->step.pause;
    uint32_t count = pause % PAUSE_SPAN;
    uint32_t kind = pause - count;
    if (!count || !job->round || kind == PAUSE_AFTER_RELEASE) {
        return pause;
    }
    uint32_t most = kind == PAUSE_AT_BARRIER ? 2 * count : 2 * count + 16;
    return kind + 1 + mix(pause, job->round) % least(most, PAUSE_SPAN - 1);
}

static void run_ops(const struct job *job, uint32_t count) {
    uint32_t first = graph()->op_count;
    uint32_t last = first + count - 1;
    if (last + MAX_GROUP >= MAX_OPS) {
        give_up(TROUBLE_LIMIT, "the workload makes over %d operations; use fewer --steps", MAX_OPS);
    }
    for (uint32_t number = first; number <= last; number++) {
        op_at(number)->group = first;
    }
    leg->ops_left -= leg->ops_left > 0;
    child_note_step(op_at(last)->step);
    enter_phase(PHASE_STEP);
    driver_mark(EVENT_BEGIN, first, last);
    unlock();
    virtual_processors_choose(workload_step(op_at(first)->step)->processor);
    buffering_begin_op();
    scheduler_begin_op(pause_for(job), job->step.hold, job->step.again);
    if (!op_at(first)->exclusive) {
        unguarded_begin_op(op_at(first)->step, job->round);
    }
    target_kind()->perform(first, last);
    unguarded_end_op();
    scheduler_drain_stores();
    lock();
    driver_mark(EVENT_END, first, last);
    if (target_kind()->after_op) {
        target_kind()->after_op();
    }
    wake(&graph()->flight_count);
    scheduler_end_op();
}

/* Returns false once the job is done. */
static bool run_next_op(struct job *job, uint32_t step) {
    struct op *op = op_at(graph()->op_count);
    if (!target_kind()->plan(job, op_number(op))) {
        return false;
    }
    if (target_kind()->must_wait(op)) {
        await(&graph()->flight_count);
    } else {
        op->step = step;
        run_ops(job, 1);
        plan_advance(job, op);
    }
    return true;
}

static void run_job(struct job job, uint32_t step, bool limited) {
    while ((leg->ops_left || !limited) && run_next_op(&job, step)) {
    }
}

static void run_batch(const struct step *batch, uint32_t step) {
    uint32_t count = transaction_plan_batch(batch, step);
    if (count) {
        run_ops(&(struct job){.step = *batch}, count);
    }
}

static void run_transaction(const struct step *head, uint32_t step) {
    if (!graph()->live_count) { /* any step begins by allocating the root */
        run_job(plan_job((struct step){.kind = STEP_WRITE, .count = 1, .thread = head->thread}),
                step, false);
    }
    if (!graph()->live_count) {
        return;
    }
    struct transaction planned = transaction_plan(step, head->thread);
    for (uint32_t tries = 0; planned.needs_preparing && tries < setup()->max_calls; tries++) {
        run_next_op(&planned.preparation, step);
        planned = transaction_plan(step, head->thread);
    }
    if (planned.op_count) {
        run_ops(&(struct job){.step = *head}, planned.op_count);
    }
}

static bool is_transaction(const struct step *step) {
    return step->kind == STEP_TRANSACTION || step->kind == STEP_ABORT;
}

static void stamp_epoch(uint32_t thread, uint32_t step) {
    if (graph()->undurable_count && graph()->live_count) {
        run_job(plan_epoch_job(thread), step, false);
    }
}

static void hand_on(void);

static void run_checkpoint(uint32_t thread, uint32_t step) {
    while (busy_lanes > 1) {
        await(&busy_lanes);
    }
    stamp_epoch(thread, step);
    driver_mark(EVENT_CHECKPOINT, step, 0);
    adapter()->checkpoint();
    driver_mark(EVENT_CHECKPOINTED, step, 0);
    checkpointing = false;
    hand_on();
}

/* The step that starts next, or NULL at the end of the session. */
static const struct step *next_step(void) {
    if (leg->next_step == leg->end_step || !leg->ops_left) {
        return NULL;
    }
    const struct step *step = workload_step(leg->next_step % workload_length());
    return step->kind == STEP_REOPEN && !leg->free_running ? NULL : step;
}

static struct lane *lane_of(const struct step *step) {
    return &lanes[step->thread % workload_threads()];
}

static void run_step(struct lane *lane, struct step step, uint32_t number) {
    step.thread = lane - lanes;
    if (step.kind == STEP_CHECKPOINT && adapter()->checkpoint) {
        run_checkpoint(step.thread, number);
    } else if (step.kind == STEP_BATCH && adapter()->begin) {
        run_batch(&step, number);
    } else if (is_transaction(&step) && adapter()->begin) {
        run_transaction(&step, number);
    } else if (step.kind != STEP_CHECKPOINT && step.kind != STEP_END_THREAD &&
               step.kind != STEP_REOPEN && !is_transaction(&step)) {
        run_job(plan_job(step), number, true);
    }
}

/* Of a transaction, its last member. Of any other step, the step itself. */
static uint32_t last_part(uint32_t step) {
    return is_transaction(workload_step(step)) ? step + transaction_member_count(step) : step;
}

static bool share_a_label(uint32_t one, uint32_t other) {
    uint32_t last = last_part(one);
    uint32_t other_last = last_part(other);
    for (uint32_t part = one; part <= last; part++) {
        uint32_t label = workload_step(part)->label;
        for (uint32_t other_part = other; label && other_part <= other_last; other_part++) {
            if (workload_step(other_part)->label == label) {
                return true;
            }
        }
    }
    return false;
}

/* Steps with the same label keep their order, or a free could overtake its object's allocation. */
static bool must_wait_for_label(uint32_t step) {
    for (const struct lane *lane = lanes; lane < lanes + workload_threads(); lane++) {
        if (lane->is_busy && share_a_label(lane->step, step)) {
            return true;
        }
    }
    return false;
}

static void *run_lane(void *argument) {
    struct lane *lane = argument;
    lock();
    for (const struct step *step; (step = next_step());) {
        uint32_t number = leg->next_step % workload_length();
        if (lane_of(step) != lane || checkpointing || must_wait_for_label(number)) {
            await(lane);
            continue;
        }
        leg->next_step++;
        if (step->kind == STEP_END_THREAD && lane != lanes) {
            driver_mark(EVENT_THREAD_END, number, lane - lanes);
            lane->has_thread = false;
            break;
        }
        if (is_transaction(step) && adapter()->begin) {
            leg->next_step =
                least(leg->end_step, leg->next_step + transaction_member_count(number));
        }
        checkpointing = step->kind == STEP_CHECKPOINT && adapter()->checkpoint;
        busy_lanes++;
        lane->is_busy = true;
        lane->step = number;
        hand_on();
        run_step(lane, *step, number);
        lane->is_busy = false;
        busy_lanes--;
        wake(&busy_lanes);
        if (share_a_label(number, number)) { /* it has one, so the next step may be waiting */
            hand_on();
        }
    }
    hand_on();
    unlock();
    return NULL;
}

static void *run_lane_on_thread(void *lane) {
    return target_run_on_thread(run_lane, lane);
}

/* Let the thread of the next step know, starting it if need be; or all, if there is none. */
static void hand_on(void) {
    const struct step *step = next_step();
    for (struct lane *lane = lanes; lane < lanes + workload_threads(); lane++) {
        if (!step || lane == lane_of(step)) {
            wake(lane);
        }
    }
    if (step && !lane_of(step)->has_thread) {
        lane_of(step)->has_thread = true;
        require(!scheduler_start(&handles[handle_count++], NULL, run_lane_on_thread, lane_of(step),
                                 true),
                "start a thread");
    }
}

static void run_steps(void) {
    handles = realloc(handles, (leg->end_step - leg->next_step + 1) * sizeof *handles);
    require(handles, "allocate memory");
    handle_count = 0;
    memset(lanes, 0, sizeof lanes);
    lanes[0].has_thread = true;
    lock();
    hand_on();
    unlock();
    run_lane(lanes);
    for (size_t index = 0; index < handle_count; index++) {
        scheduler_join(handles[index], NULL);
    }
}

/* exit would write out the target's streams only after this. */
static void finish(void) {
    fflush(NULL);
    if (mode == MODE_RECORD) {
        record_settle();
    }
    child_done();
}

/* exit runs the target's destructors after this one, and what this registers after them. */
__attribute__((destructor)) static void finish_last(void) {
    extern int __cxa_atexit(void (*function)(void), void *argument, void *module);
    if (exiting) {
        __cxa_atexit(finish, NULL, NULL);
    }
}

/* Only after the first crash, since what is then left in doubt would pile up. */
static bool is_hasty(void) {
    return trace_crash_count() == 1 && workload_length() &&
           workload_step(leg->next_step % workload_length())->hasty;
}

static void open_heap(void) {
    enter_phase(trace_length() == 1 ? PHASE_CREATE : PHASE_OPEN);
    driver_mark(EVENT_OPEN, 0, 0);
    int result = target_open();
    if (result) {
        child_failed_to_open(result);
    }
    if (leg->after_crash) {
        target_kind()->adopt(is_hasty());
        leg->after_crash = false;
    }
    driver_mark(EVENT_OPENED, 0, 0);
}

static void close_heap(void) {
    bool reopens = leg->next_step != leg->end_step && leg->ops_left;
    uint32_t step = workload_length() ? (leg->next_step - !reopens) % workload_length() : 0;
    stamp_epoch(0, step);
    if (reopens && ++leg->reopenings >= workload_step(step)->count) {
        leg->reopenings = 0;
        leg->next_step++;
    }
    leg->ops_left -= reopens;
    leg->end_step = reopens ? leg->end_step : 0;
    child_note_step(step);
    enter_phase(PHASE_CLOSE);
    driver_mark(EVENT_CLOSE, step, reopens);
    adapter()->close();
    driver_mark(EVENT_CLOSED, step, reopens);
}

/* Counted from here, so that a slow creation does not take the kill. Threads count processor time,
 * so that a loaded machine does not either. */
static void arm_kill(clockid_t clock) {
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
    struct itimerspec due = {
        .it_value = {leg->kill_after_ns / NS_PER_SECOND, leg->kill_after_ns % NS_PER_SECOND}};
    timer_t timer;
    require(timer_create(clock, &event, &timer) == 0 && timer_settime(timer, 0, &due, NULL) == 0,
            "set a timer");
}

void session_init(void) {
    leg = share(sizeof *leg);
}

void session_begin_leg(struct leg planned) {
    *leg = planned;
}

const struct leg *session_leg(void) {
    return leg;
}

void session_note_duration(uint64_t steps_ns) {
    leg->steps_ns = steps_ns;
}

void session_run(void) {
    scheduler_set_off(leg->free_running);
    if (leg->free_running) {
        processors_use_all();
    } else {
        record_start_session();
        stops_begin_session();
    }
    open_heap();
    if (leg->kill_after_ns) {
        arm_kill(leg->free_running ? CLOCK_PROCESS_CPUTIME_ID : CLOCK_MONOTONIC);
    }
    run_steps();
    close_heap();
    if (reused_child_is_this_process() && target_can_skip_exit()) {
        record_settle();
        return;
    }
    exiting = true;
    exit(0);
}
