#include "oracle/capacity.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "base/setup.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/reuse_guard.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "emulate/mappings.h"
#include "emulate/scheduler.h"
#include "oracle/recovery.h"
#include "oracle/walk.h"
#include "record/hook_filter.h"
#include "record/recovery_watch.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include <signal.h>
#include <stdlib.h>
#include <string.h>

enum {
    MAX_SIZES = 400,
    MOST_SIZES_IF_ABORTING = 32, /* each then costs a process */
    GRANULE_BYTES = 16,
    UNIFORM_OBJECTS = 2048,
    PINNED_SHARE = 512, /* of the heap: the largest size that is taken to have a class */
    MOST_OBJECTS = 1 << 20,
    GROWTH_FACTOR = 4, /* a heap that holds this many times its size grows without end */
    TRADE_FACTOR = 4,  /* the most that rounding and headers cost a small object */
    LARGEST_HEAP_BYTES = 256 << 20
};

/* What the heap is filled with first. The other sizes follow, largest first. */
enum order {
    ORDER_QUICK,
    ORDER_UNIFORM,
    ORDER_FINE,
    ORDER_COUNT
};

enum run {
    RUN_CRASHED,
    RUN_AFTER,   /* no crash, and the ops in flight finish */
    RUN_BEFORE,  /* they never start */
    RUN_KEEPING, /* their objects are never freed */
    RUN_TWICE,   /* all ops run, everything is freed, and all run again */
    RUN_COUNT
};

/* A fill allocates until the heap is full. This is how much it got, in all and at each size. */
struct fill {
    bool measured;
    bool valid;
    uint64_t total_bytes;
    uint64_t bytes[MAX_SIZES + 1];

    /* For an allocator that aborts when it is full: see `measure`. */
    bool is_allocating;
    size_t index;
    uint32_t ended_sizes;
    uint64_t most_bytes[MAX_SIZES + 1];
};

static struct fill (*fills)[ORDER_COUNT];

/* What the next child is to measure. */
static struct {
    uint64_t sizes[MAX_SIZES];
    size_t size_count;
    enum order order;
    enum run run;
} *task;

static ct_ref *refs;
static uint64_t deadline_ns;

void capacity_init(void) {
    fills = share(RUN_COUNT * sizeof *fills);
    task = share(sizeof *task);
    refs = reserve(MAX_OPS * sizeof *refs);
}

void capacity_set_deadline(uint64_t ns) {
    deadline_ns = ns;
}

static void add_size(uint64_t size) {
    size_t index = 0;
    while (index < task->size_count && task->sizes[index] > size) {
        index++;
    }
    bool known = index < task->size_count && task->sizes[index] == size;
    if (size && size <= setup()->max_size && !known && task->size_count < MAX_SIZES) {
        memmove(&task->sizes[index + 1], &task->sizes[index],
                (task->size_count++ - index) * sizeof *task->sizes);
        task->sizes[index] = size;
    }
}

/* Past the room for exact sizes, a ladder of sixteenths still reaches every likely class. */
static void list_sizes(void) {
    task->size_count = 0;
    for (uint64_t size = 1; size <= setup()->heap_size; size *= 2) {
        add_size(size);
    }
    for (uint32_t number = 1; number < graph()->op_count; number++) {
        uint64_t size = op_at(number)->after.size;
        if (setup()->when_full == FULL_ABORTS && task->size_count >= MOST_SIZES_IF_ABORTING) {
            return;
        }
        uint64_t sixteenth = greatest(1, (uint64_t)1 << (63 - __builtin_clzl(size | 1)) >> 4);
        add_size(task->size_count < MAX_SIZES / 3 ? size : round_up(size, sixteenth));
    }
}

/* With one object of each small size, both heaps keep a block for each class. Space that is missing
 * inside such a block then shows as a loss, and not as a trade. */
static void pin_size_classes(struct fill *fill) {
    for (size_t index = 0; index < task->size_count; index++) {
        uint64_t size = task->sizes[index];
        if (size <= setup()->heap_size / PINNED_SHARE && target_alloc_step(size, 0)) {
            fill->bytes[index + 1] += round_up(size, GRANULE_BYTES);
            fill->total_bytes += round_up(size, GRANULE_BYTES);
        }
    }
}

/* At a size at which the allocator has aborted before, it stops just short of that. */
static bool allocate_one_more(struct fill *fill, size_t index, uint64_t size) {
    if (index < fill->ended_sizes) {
        return fill->bytes[index] < fill->most_bytes[index] && target_alloc_step(size, 0);
    }
    fill->index = index;
    fill->is_allocating = true;
    bool got = target_alloc_step(size, 0);
    fill->is_allocating = false;
    return got;
}

static void fill_heap(void) {
    struct fill *fill = &fills[task->run][task->order];
    fill->total_bytes = 0;
    memset(fill->bytes, 0, sizeof fill->bytes);
    uint64_t uniform = round_up(setup()->heap_size / UNIFORM_OBJECTS, GRANULE_BYTES);
    uint64_t first =
        task->order == ORDER_UNIFORM ? least(uniform, setup()->max_size) : GRANULE_BYTES;
    size_t count = 0;
    pin_size_classes(fill);
    for (size_t index = task->order == ORDER_QUICK; index <= task->size_count; index++) {
        uint64_t size = index ? task->sizes[index - 1] : first;
        while (allocate_one_more(fill, index, size)) {
            fill->bytes[index] += round_up(size, GRANULE_BYTES);
            fill->total_bytes += round_up(size, GRANULE_BYTES);
            enter_phase(PHASE_CAPACITY);
            if (++count > MOST_OBJECTS || fill->total_bytes > GROWTH_FACTOR * setup()->heap_size) {
                return;
            }
        }
    }
    fill->valid = true;
}

void capacity_free_everything(uint32_t freed) {
    for (uint32_t index = 0; index < graph()->live_count; index++) {
        if (graph_by_age(index)->object != freed) {
            target_free_step(object_at(graph_by_age(index)->object)->extent.ref);
        }
    }
    for (uint32_t index = 0; adapter()->walk && index < walk_result()->stranger_count; index++) {
        target_free_step(walk_result()->strangers[index].ref);
    }
}

static void measure_crashed(void) {
    watch_start();
    recovery_run(DEPTH_NONE);
    if (!recovery_outcome()->complete) {
        return;
    }
    enter_phase(PHASE_CAPACITY);
    hooks_set_mode(MODE_PLAIN); /* the worker repairs the files afterwards */
    capacity_free_everything(0);
    fill_heap();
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

static void release(uint32_t object, bool kept) {
    if (refs[object] && !kept) {
        target_free_step(refs[object]);
    }
    refs[object] = 0;
}

/* Contents do not matter to capacity, so this only allocates and frees. */
static void repeat_op(uint32_t number) {
    const struct op *op = op_at(number);
    bool in_flight = is_in_flight(op);
    bool kept = task->run == RUN_KEEPING && (in_flight || object_at(number)->interrupted);
    if (task->run == RUN_BEFORE &&
        (in_flight || listed(graph_undurable_ops(), graph()->undurable_count, number))) {
        return;
    }
    enter_phase(PHASE_CAPACITY);
    if (op_allocates(op) || op->kind == OP_REALLOC) {
        bool had_no_room = op->failed == FAILURE_FULL && setup()->when_full == FULL_ABORTS;
        refs[number] = had_no_room ? 0 : target_alloc_step(op->after.size, op->refs);
        if (kept || op->failed || op->kind == OP_SCRATCH) {
            release(number, kept);
        }
    }
    if (!op->failed && (op_frees(op) || op->kind == OP_REALLOC)) {
        release(op->victim, kept);
    }
    if (!op->failed && op->kind == OP_REALLOC) {
        refs[op->victim] = refs[number];
        refs[number] = 0;
    }
}

/* Each op runs on its own thread, since a target may rightly keep some space for each. */
static uint32_t next_op;
static char turns[MAX_THREADS];

static void *repeat_ops_of(void *turn) {
    while (next_op < graph()->op_count) {
        if (turn == &turns[op_at(next_op)->thread]) {
            repeat_op(next_op);
            next_op++;
        } else {
            scheduler_wake(&turns[op_at(next_op)->thread]);
            scheduler_block(turn, false);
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

static void repeat_ops(void) {
    pthread_t handles[MAX_THREADS];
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
    }
}

static void measure_uncrashed(void) {
    files_use_spare_directory();
    enter_phase(PHASE_CAPACITY);
    if (target_open() == 0) {
        for (int round = 0; round <= (task->run == RUN_TWICE); round++) {
            repeat_ops();
        }
        fill_heap();
    }
}

/* If the child ended because the heap was full, note how far it got, so that another can go on. */
static bool was_full(struct fill *fill) {
    const struct finding *death = &child_status()->death;
    bool gave_up = death->reason == REASON_EXIT ||
                   (death->reason == REASON_SIGNAL && death->actual == SIGABRT);
    if (setup()->when_full != FULL_ABORTS || !fill->is_allocating || !gave_up) {
        return false;
    }
    for (; fill->ended_sizes <= fill->index; fill->ended_sizes++) {
        fill->most_bytes[fill->ended_sizes] = fill->bytes[fill->ended_sizes];
    }
    fill->is_allocating = false;
    return true;
}

/* Returns whether it must be tried again. */
static bool try_fill(struct fill *fill) {
    struct placement saved = mappings_placement();
    bool is_crashed = task->run == RUN_CRASHED;
    bool survived = is_crashed ? reuse_run(LAYOUT_WORKER, measure_crashed)
                               : reuse_run(LAYOUT_FIRST_SESSION, measure_uncrashed);
    if (!survived && !is_crashed && reuse_is_allowed() && setup()->when_full != FULL_ABORTS) {
        mappings_restore_placement(saved);
        survived = run_child(LAYOUT_WORKER, measure_uncrashed, 0);
    }
    bool goes_on = !survived && was_full(fill);
    if (is_crashed) {
        recovery_clean_up(survived || goes_on);
    }
    mappings_restore_placement(saved);
    return goes_on;
}

/* An allocator that aborts when it is full gets a new process for each size, until one has got
 * through all of them. */
static const struct fill *measure(enum run wanted_run, enum order wanted_order) {
    struct fill *fill = &fills[wanted_run][wanted_order];
    if (!fill->measured) {
        *fill = (struct fill){.measured = true};
        task->run = wanted_run;
        task->order = wanted_order;
        while ((!deadline_ns || now_ns() < deadline_ns) && try_fill(fill)) {
        }
    }
    return fill;
}

enum comparison {
    NO_LOSS,
    LOSS,
    TRADE, /* less in all, but more at some sizes */
    UNKNOWN
};

static enum comparison compare_in(enum order in, enum run tested, enum run reference,
                                  struct finding *finding) {
    const struct fill *got = measure(tested, in);
    const struct fill *wanted = got->valid ? measure(reference, in) : got;
    uint64_t gained = 0;
    if (!wanted->valid) {
        return UNKNOWN;
    }
    if (got->total_bytes >= wanted->total_bytes) {
        return NO_LOSS;
    }
    for (size_t index = 0; index <= task->size_count; index++) {
        gained += got->bytes[index] - least(got->bytes[index], wanted->bytes[index]);
    }
    finding->expected = wanted->total_bytes;
    finding->actual = got->total_bytes;
    return wanted->total_bytes - got->total_bytes + gained > TRADE_FACTOR * gained ? LOSS : TRADE;
}

/* The slower orders run only where the quicker ones leave a doubt. */
static enum comparison compare(enum run tested, enum run reference, struct finding *finding) {
    enum comparison result = compare_in(ORDER_QUICK, tested, reference, finding);
    if (result == LOSS || result == TRADE) {
        result = compare_in(ORDER_UNIFORM, tested, reference, finding);
    }
    if (result == TRADE && !has_feature(FEATURE_WALK)) {
        result = compare_in(ORDER_FINE, tested, reference, finding) == LOSS ? LOSS : NO_LOSS;
    }
    return result;
}

static bool has_interrupted_ops(void) {
    return graph()->flight_count || graph()->carried_leaks;
}

/* A heap that cannot be filled is no fault, unless it could be without the crash. */
static void explain_unknown(struct finding *finding) {
    bool endless = recovery_outcome()->complete && !measure(RUN_CRASHED, ORDER_QUICK)->valid;
    if (endless && measure(RUN_AFTER, ORDER_QUICK)->valid) {
        finding->reason = REASON_NEVER_FULL;
        recovery_break(PROPERTY_DISJOINT, finding);
        recovery_set_complete(false);
    }
    if (recovery_outcome()->complete) {
        reply_add_caveat(CAVEAT_NO_CAPACITY);
    } else {
        reply_note_blocked(LEAK_PROPERTIES);
    }
}

static void judge_crash(struct finding *finding) {
    enum comparison result = compare(RUN_CRASHED, RUN_AFTER, finding);
    if (result == LOSS && (graph()->flight_count || graph()->undurable_count)) {
        result = compare(RUN_CRASHED, RUN_BEFORE, finding);
    }
    if (result == UNKNOWN) {
        explain_unknown(finding);
        return;
    }
    reply_count_capacity_check();
    recovery_note_judged(LEAK_PROPERTIES);
    if (result != LOSS) {
        return;
    }
    recovery_break(PROPERTY_LEAK_FREE, finding);
    /* With ct_walk the objects that were lost have been freed, so the loss is the allocator's. */
    if (has_feature(FEATURE_WALK) || !has_interrupted_ops() ||
        compare(RUN_CRASHED, RUN_KEEPING, finding) == LOSS) {
        recovery_break(PROPERTY_LEAK_BOUNDED, finding);
    }
}

bool capacity_can_judge(void) {
    return target_kind()->has_capacity && setup()->when_full != FULL_GROWS &&
           (capacity_is_only_judge() || setup()->heap_size <= LARGEST_HEAP_BYTES);
}

bool capacity_is_only_judge(void) {
    return target_kind()->has_capacity && !has_feature(FEATURE_WALK);
}

void capacity_judge(void) {
    struct finding finding = {.reason = REASON_CAPACITY, .phase = PHASE_CAPACITY};
    bool walks = has_feature(FEATURE_WALK);
    if (!capacity_can_judge()) {
        if (target_kind()->has_capacity) {
            reply_add_caveat(CAVEAT_NO_CAPACITY);
        }
        return;
    }
    if (!walks && graph()->closed && graph()->garbage_count) {
        return; /* garbage that may stay, and cannot be found to be freed */
    }
    for (size_t index = 0; index < RUN_COUNT * ORDER_COUNT; index++) {
        fills[index / ORDER_COUNT][index % ORDER_COUNT].measured = false;
    }
    list_sizes();
    judge_crash(&finding);
    /* A free that frees nothing loses as much without a crash. ct_walk would have shown it. */
    if (!walks && graph()->closed && compare(RUN_TWICE, RUN_AFTER, &finding) == LOSS) {
        finding.reason = REASON_NO_REUSE;
        recovery_break(PROPERTY_LEAK_FREE, &finding);
        recovery_break(PROPERTY_LEAK_BOUNDED, &finding);
    }
    files_drop_spare_pages();
}
