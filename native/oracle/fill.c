#include "oracle/fill.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "base/setup.h"
#include "drive/kind.h"
#include "drive/object_graph.h"
#include "drive/reuse_guard.h"
#include "drive/target.h"
#include "emulate/mappings.h"
#include "emulate/scheduler.h"
#include "emulate/virtual_processors.h"
#include "model/trace.h"
#include "oracle/recovery.h"
#include "oracle/twin.h"
#include "oracle/used_part.h"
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
    MOST_SIZES_IF_ABORTING = 32, /* each then costs a process */
    GRANULE_BYTES = 16,
    UNIFORM_OBJECTS = 2048,
    PINNED_SHARE = 512, /* of the heap: the largest size that is taken to have a class */
    MOST_OBJECTS = 1 << 20,
    GROWTH_FACTOR = 4, /* a heap that holds this many times its size grows without end */
    MOST_MISSES = 8,   /* objects in a row outside the used part, before that counts as full */
    MOST_PUSHERS = 256,
    PUSHER_BYTES = 32 << 20,
    BYTES_BETWEEN_WEIGHINGS = 16 << 20,
    OFTEN_OPS = 20000,
    KEPT_CHECKPOINTS = 2,
    LEAST_OFTEN = 4,
    MOST_OFTEN = 2048
};

static struct attempt {
    struct fill fill;
    bool measured;

    /* For an allocator that aborts when it is full: see fill_measure. */
    bool is_allocating;
    size_t index;
    uint32_t ended_sizes;
    uint64_t most_bytes[MAX_FILL_SIZES + 1];
} (*attempts)[ORDER_COUNT];

/* What the next child is to measure. */
static struct {
    uint64_t twins_key;
    enum scope scope;
    bool together;
    uint64_t heap_bytes; /* within that scope */
    uint64_t sizes[MAX_FILL_SIZES];
    size_t size_count;
    enum fill_order order;
    enum run run;
} *task;

static size_t object_count;
static uint64_t weighed_at; /* the fill's total when the files were last weighed */

void fill_init(void) {
    attempts = share(RUN_COUNT * sizeof *attempts);
    task = share(sizeof *task);
    twin_init();
    used_part_init();
}

static struct attempt *present_attempt(void) {
    return &attempts[task->run][task->order];
}

static void add_size(uint64_t size) {
    size_t index = 0;
    while (index < task->size_count && task->sizes[index] > size) {
        index++;
    }
    bool known = index < task->size_count && task->sizes[index] == size;
    if (size && size <= setup()->max_size && !known && task->size_count < MAX_FILL_SIZES) {
        memmove(&task->sizes[index + 1], &task->sizes[index],
                (task->size_count++ - index) * sizeof *task->sizes);
        task->sizes[index] = size;
    }
}

/* Past the room for exact sizes, a ladder of sixteenths still reaches every likely class. */
static void list_sizes(void) {
    task->size_count = 0;
    for (uint64_t size = 1; size <= task->heap_bytes; size *= 2) {
        add_size(size);
    }
    for (uint32_t number = 1; number < graph()->op_count; number++) {
        uint64_t size = op_at(number)->after.size;
        if (setup()->when_full == FULL_ABORTS && task->size_count >= MOST_SIZES_IF_ABORTING) {
            return;
        }
        uint64_t sixteenth = greatest(1, (uint64_t)1 << (63 - __builtin_clzl(size | 1)) >> 4);
        add_size(task->size_count < MAX_FILL_SIZES / 3 ? size : round_up(size, sixteenth));
    }
}

static uint64_t largest_size_granted(void) {
    uint64_t largest = 0;
    for (uint32_t number = 1; number < graph()->op_count; number++) {
        largest = greatest(largest, op_at(number)->after.ref ? op_at(number)->after.size : 0);
    }
    return largest;
}

/* A hash of all that a twin depends on. The images of one op mostly have the same. */
static uint64_t twins_key(enum scope scope, bool together) {
    uint64_t key = mix(mix(mix(0, trace_edition()), scope), together);
    key = mix(mix(key, graph()->op_count), graph()->undurable_count);
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        key = mix(key, op_number(graph_in_flight(index)));
    }
    return key;
}

void fill_begin(enum scope scope, bool together) {
    uint64_t key = twins_key(scope, together);
    for (enum run run = 0; run < RUN_COUNT; run++) {
        for (enum fill_order order = 0; order < ORDER_COUNT; order++) {
            attempts[run][order].measured &= run != RUN_CRASHED && key == task->twins_key;
        }
    }
    task->twins_key = key;
    task->scope = scope;
    task->together = together;
    task->heap_bytes =
        scope == SCOPE_WHOLE ? setup()->heap_size : used_part_find(largest_size_granted());
    list_sizes();
}

/* Returns whether all of the object counts. */
static bool count_object(size_t index, ct_ref ref, uint64_t size) {
    struct fill *fill = &present_attempt()->fill;
    uint64_t bytes = task->scope == SCOPE_WHOLE ? size : used_part_overlap(ref, size).bytes;
    fill->bytes[index] += round_up(bytes, GRANULE_BYTES);
    fill->total_bytes += round_up(bytes, GRANULE_BYTES);
    object_count++;
    return bytes == size;
}

/* With one object of each small size, both heaps keep a block for each class. Space that is missing
 * inside such a block then shows as a loss, and not as a trade. */
static void pin_size_classes(void) {
    for (size_t index = 0; index < task->size_count; index++) {
        uint64_t size = task->sizes[index];
        ct_ref ref = size <= task->heap_bytes / PINNED_SHARE ? target_alloc_step(size, 0) : 0;
        if (ref) {
            count_object(index + 1, ref, size);
        }
    }
}

/* At a size at which the allocator has aborted before, it stops just short of that. */
static ct_ref allocate_one_more(size_t index, uint64_t size) {
    struct attempt *attempt = present_attempt();
    if (index < attempt->ended_sizes) {
        bool has_room = attempt->fill.bytes[index] < attempt->most_bytes[index];
        return has_room ? target_alloc_step(size, 0) : 0;
    }
    attempt->index = index;
    attempt->is_allocating = true;
    ct_ref ref = target_alloc_step(size, 0);
    attempt->is_allocating = false;
    return ref;
}

/* A large heap can be filled only for as long as its files stay mostly holes. */
static bool is_too_much(void) {
    uint64_t total = present_attempt()->fill.total_bytes;
    if (task->heap_bytes > LARGEST_FILLED_BYTES && total - weighed_at > BYTES_BETWEEN_WEIGHINGS) {
        weighed_at = total;
        if (files_bytes_on_medium() > LARGEST_FILLED_BYTES) {
            return true;
        }
    }
    return object_count > MOST_OBJECTS || total > GROWTH_FACTOR * task->heap_bytes;
}

/* Returns false if there is no end to it. */
static bool fill_until_missed(size_t index, uint64_t size, size_t most_misses) {
    ct_ref ref;
    for (size_t misses = 0; misses < most_misses && (ref = allocate_one_more(index, size));) {
        misses = count_object(index, ref, size) ? 0 : misses + 1;
        enter_phase(PHASE_CAPACITY);
        if (is_too_much()) {
            return false;
        }
    }
    return true;
}

/* Frees may wait in a batch, which only a full heap or further frees would release. So objects
 * beyond the used part are freed to push them out. Returns how many. */
static size_t push_waiting_frees(size_t index, uint64_t size) {
    ct_ref pushers[MOST_PUSHERS];
    size_t count = 0;
    ct_ref ref;
    while (count < least(MOST_PUSHERS, PUSHER_BYTES / size) && !is_too_much() &&
           (ref = allocate_one_more(index, size))) {
        if (used_part_overlap(ref, size).bytes) {
            count_object(index, ref, size);
        } else {
            pushers[count++] = ref;
        }
    }
    for (size_t number = 0; number < count; number++) {
        target_free_step(pushers[number]);
    }
    return count;
}

static bool fill_with(size_t index, uint64_t size) {
    if (!fill_until_missed(index, size, MOST_MISSES)) {
        return false;
    }
    return task->scope == SCOPE_WHOLE || task->order == ORDER_QUICK ||
           fill_until_missed(index, size, MOST_MISSES + push_waiting_frees(index, size));
}

/* A copy-on-write design keeps what was freed until no checkpoint that it could go back to needs
 * it. */
static void let_frees_take_effect(void) {
    for (int count = 0; adapter()->checkpoint && count < KEPT_CHECKPOINTS; count++) {
        enter_phase(PHASE_CAPACITY);
        adapter()->checkpoint();
    }
}

/* A target that asks where it runs may keep space for each processor. */
static void fill_heap(void) {
    uint64_t uniform = round_up(task->heap_bytes / UNIFORM_OBJECTS, GRANULE_BYTES);
    uint64_t first =
        task->order == ORDER_UNIFORM ? least(uniform, setup()->max_size) : GRANULE_BYTES;
    struct fill *fill = &present_attempt()->fill;
    fill->total_bytes = object_count = weighed_at = 0;
    memset(fill->bytes, 0, sizeof fill->bytes);
    let_frees_take_effect();
    scheduler_let_others_run(true);
    virtual_processors_choose(0);
    pin_size_classes();
    for (size_t index = task->order == ORDER_QUICK; index <= task->size_count; index++) {
        uint32_t processor = 0;
        do {
            virtual_processors_choose(processor);
            if (!fill_with(index, index ? task->sizes[index - 1] : first)) {
                return;
            }
        } while (virtual_processors_were_asked() && ++processor < PROCESSOR_COUNT);
    }
    fill->has_ended = true;
    fill->valid = fill->total_bytes || task->scope == SCOPE_WHOLE;
}

void fill_free_everything(uint32_t freed) {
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
    used_part_begin();
    fill_free_everything(0);
    fill_heap();
}

uint32_t fill_rounds(enum run run) {
    uint32_t often = least(greatest(OFTEN_OPS / graph()->op_count, LEAST_OFTEN), MOST_OFTEN);
    switch (run) {
    case RUN_TWICE:
        return 2;
    case RUN_OFTEN:
        return often;
    case RUN_TWICE_AS_OFTEN:
        return 2 * often;
    default:
        return 1;
    }
}

static void measure_uncrashed(void) {
    files_use_spare_directory();
    enter_phase(PHASE_CAPACITY);
    if (target_open() == 0) {
        struct fill *fill = &present_attempt()->fill;
        struct twin_plan plan = {.together = task->together,
                                 .skips_unfinished = task->run == RUN_BEFORE,
                                 .keeps_interrupted = task->run == RUN_KEEPING,
                                 .measures_distance = task->scope == SCOPE_USED_PART};
        used_part_begin();
        for (uint32_t round = 0; round < fill_rounds(task->run); round++) {
            struct twin_outcome outcome = twin_repeat_ops(plan);
            fill->refusals = outcome.refusals;
            fill->furthest = greatest(fill->furthest, outcome.furthest);
            let_frees_take_effect();
        }
        fill_heap();
    }
}

/* If the child ended because the heap was full, note how far it got, so that another can go on. */
static bool was_full(struct attempt *attempt) {
    const struct finding *death = &child_status()->death;
    bool gave_up = death->reason == REASON_EXIT ||
                   (death->reason == REASON_SIGNAL && death->actual == SIGABRT);
    if (setup()->when_full != FULL_ABORTS || !attempt->is_allocating || !gave_up) {
        return false;
    }
    for (; attempt->ended_sizes <= attempt->index; attempt->ended_sizes++) {
        attempt->most_bytes[attempt->ended_sizes] = attempt->fill.bytes[attempt->ended_sizes];
    }
    attempt->is_allocating = false;
    return true;
}

/* Returns whether it must be tried again. */
static bool try_fill(struct attempt *attempt) {
    struct placement saved = mappings_placement();
    bool is_crashed = task->run == RUN_CRASHED;
    bool survived = is_crashed ? reuse_run(LAYOUT_WORKER, measure_crashed)
                               : reuse_run(LAYOUT_FIRST_SESSION, measure_uncrashed);
    if (!survived && !is_crashed && reuse_is_allowed() && setup()->when_full != FULL_ABORTS) {
        mappings_restore_placement(saved);
        survived = run_child(LAYOUT_WORKER, measure_uncrashed, 0);
    }
    bool goes_on = !survived && was_full(attempt);
    if (is_crashed) {
        recovery_clean_up(survived || goes_on);
        files_drop_spare_pages();
    }
    mappings_restore_placement(saved);
    return goes_on;
}

/* An allocator that aborts when it is full gets a new process for each size, until one has got
 * through all of them. */
const struct fill *fill_measure(enum run run, enum fill_order order) {
    struct attempt *attempt = &attempts[run][order];
    if (!attempt->measured) {
        *attempt = (struct attempt){.measured = true};
        task->run = run;
        task->order = order;
        while (try_fill(attempt)) {
        }
    }
    return &attempt->fill;
}
