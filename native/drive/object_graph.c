#include "drive/object_graph.h"

#include "base/escape.h"
#include "base/invariant.h"
#include "base/memory.h"
#include "drive/target.h"
#include <stdlib.h>
#include <string.h>

enum {
    PATTERN_PERIOD = 65521,
    PATTERN_STRIDE = 4099
};

static struct graph *state;
static struct flight {
    uint32_t op;
    uint32_t bit;
} *flight;
static struct op *ops;
static struct object *objects;
static uint32_t *undurable;
static uint32_t *garbage;
static struct entry *by_age;
static struct entry *by_ref;
static uint32_t *subtree;
static uint64_t *pattern;
static size_t *pattern_words; /* that have been made */

void graph_init(void) {
    state = share(sizeof *state);
    flight = share(MAX_FLIGHT * sizeof *flight);
    ops = share(MAX_OPS * sizeof *ops);
    objects = share(MAX_OPS * sizeof *objects);
    undurable = share(MAX_OPS * sizeof *undurable);
    garbage = share(MAX_OPS * sizeof *garbage);
    by_age = share(MAX_OPS * sizeof *by_age);
    by_ref = share(MAX_OPS * sizeof *by_ref);
    subtree = reserve(MAX_OPS * sizeof *subtree);
    pattern = share(PATTERN_PERIOD + MAX_PIECE_BYTES + WORD_BYTES);
    pattern_words = share(sizeof *pattern_words);
}

void graph_reset(void) {
    *state = (struct graph){.op_count = 1, .adopted_op_count = 1, .periods = PERIOD_CREATION};
    objects[ROOT_HOLDER] = (struct object){.refs = 1, .live = true};
}

/* The state comes first, since it says how long the other parts are. */
static void copy_saved(bool restores) {
    static struct graph saved_state;
    static void *saved[6];
    *(restores ? state : &saved_state) = *(restores ? &saved_state : state);
    struct {
        void *start;
        size_t size;
    } parts[COUNT(saved)] = {{objects, state->op_count * sizeof *objects},
                             {flight, state->flight_count * sizeof *flight},
                             {undurable, state->undurable_count * sizeof *undurable},
                             {garbage, state->garbage_count * sizeof *garbage},
                             {by_age, state->live_count * sizeof *by_age},
                             {by_ref, state->live_count * sizeof *by_ref}};
    for (size_t index = 0; index < COUNT(parts); index++) {
        if (restores) {
            memcpy(parts[index].start, saved[index], parts[index].size);
        } else {
            saved[index] = realloc(saved[index], parts[index].size + 1);
            require(saved[index], "allocate memory");
            memcpy(saved[index], parts[index].start, parts[index].size);
        }
    }
}

void graph_save(void) {
    copy_saved(false);
}

void graph_restore(void) {
    copy_saved(true);
}

const struct graph *graph(void) {
    return state;
}

struct op *op_at(uint32_t number) {
    return &ops[number];
}

uint32_t op_number(const struct op *op) {
    return op - ops;
}

const struct object *object_at(uint32_t number) {
    return &objects[number];
}

const struct entry *graph_by_age(uint32_t position) {
    return &by_age[position];
}

const struct entry *graph_by_ref(uint32_t position) {
    return &by_ref[position];
}

struct op *graph_in_flight(uint32_t index) {
    return &ops[flight[index].op];
}

uint32_t graph_flight_bit(uint32_t index) {
    return flight[index].bit;
}

bool graph_is_shown(uint32_t mask, uint32_t index) {
    const struct op *op = graph_in_flight(index);
    return (mask & flight[index].bit) && !op->failed && op->kind != OP_SCRATCH;
}

const uint32_t *graph_undurable_ops(void) {
    return undurable;
}

const uint32_t *graph_garbage(void) {
    return garbage;
}

void graph_note_verified(uint32_t number, uint64_t place) {
    objects[number].verified_at = place;
}

/* Threads that run freely may do this together, which only makes some words twice. */
static __attribute__((noinline)) void extend_pattern(size_t made, size_t end) {
    INVARIANT(end <= PATTERN_PERIOD + MAX_PIECE_BYTES);
    for (; made * WORD_BYTES < end; made++) {
        pattern[made] = mix(made, 1) | 0x8080808080808080u;
    }
    __atomic_store_n(pattern_words, made, __ATOMIC_RELEASE);
}

const uint8_t *payload_pattern(uint32_t version, size_t size) {
    size_t start = (uint64_t)version * PATTERN_STRIDE % PATTERN_PERIOD;
    size_t made = __atomic_load_n(pattern_words, __ATOMIC_ACQUIRE);
    if (start + size > made * WORD_BYTES) {
        extend_pattern(made, start + size);
    }
    return (const uint8_t *)pattern + start;
}

size_t stamp_bytes(const struct extent *extent, uint32_t refs) {
    bool atomic_steps = has_feature(FEATURE_TRANSACTIONS) || has_feature(FEATURE_CHECKPOINTS);
    return least(atomic_steps ? MAX_STAMP_BYTES : WORD_BYTES, extent->filled - refs * WORD_BYTES);
}

uint64_t object_tail_start(uint32_t number) {
    return ops[number].after.size - ops[number].after.tail;
}

bool object_next_tail_piece(uint32_t number, uint64_t tail, struct piece *piece) {
    uint64_t start = object_tail_start(number);
    uint64_t offset = piece->size ? piece->offset + piece->size : start;
    uint64_t lead = (offset - ops[number].refs * WORD_BYTES) % MAX_PIECE_BYTES;
    uint64_t size = least(start + tail - offset, MAX_PIECE_BYTES - lead);
    *piece = (struct piece){offset, size, payload_pattern(number, size ? lead + size : 0) + lead};
    return piece->size;
}

static uint32_t position_in(const struct entry *list, struct entry entry) {
    uint32_t low = 0;
    for (uint32_t high = state->live_count; low < high;) {
        uint32_t middle = (low + high) / 2;
        if (list[middle].key < entry.key ||
            (list[middle].key == entry.key && list[middle].object < entry.object)) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

uint32_t graph_find_ref(uint64_t ref) {
    return position_in(by_ref, (struct entry){ref, 0});
}

static void update_list(struct entry *list, struct entry entry, bool present) {
    struct entry *place = list + position_in(list, entry);
    size_t after = list + state->live_count - place;
    if (present) {
        memmove(place + 1, place, after * sizeof *list);
        *place = entry;
    } else {
        INVARIANT(after && place->key == entry.key && place->object == entry.object);
        memmove(place, place + 1, (after - 1) * sizeof *list);
    }
}

/* Count an edge in, or out of, the object that it points to. */
static void count_edge(uint32_t holder, uint32_t slot, bool present) {
    uint32_t edge = objects[holder].edges[slot];
    struct object *target = &objects[edge_object(edge)];
    if (edge_is_shared(edge)) {
        target->shares += present ? 1 : -1;
    } else if (edge && present) {
        target->owner = holder;
        target->owner_slot = slot;
    }
}

static void set_edge(uint32_t holder, uint32_t slot, uint32_t edge) {
    count_edge(holder, slot, false);
    objects[holder].edges[slot] = edge;
    objects[holder].verified_at = 0;
    count_edge(holder, slot, true);
}

static void set_live(uint32_t number, bool live) {
    struct object *object = &objects[number];
    INVARIANT(object->live != live);
    update_list(by_age, (struct entry){0, number}, live);
    update_list(by_ref, (struct entry){object->extent.ref, number}, live);
    state->live_count += live ? 1 : -1;
    object->live = live;
    object->verified_at = 0;
    for (uint32_t slot = 0; slot < object->refs; slot++) {
        count_edge(number, slot, live);
    }
}

/* List an object and all that it owns in `subtree`. Returns how many. */
static uint32_t list_subtree(uint32_t top) {
    uint32_t count = 0;
    subtree[count++] = top;
    for (uint32_t next = 0; next < count; next++) {
        const struct object *object = &objects[subtree[next]];
        for (uint32_t slot = 0; slot < object->refs; slot++) {
            if (object->edges[slot] && !edge_is_shared(object->edges[slot])) {
                subtree[count++] = edge_object(object->edges[slot]);
            }
        }
    }
    return count;
}

static void set_dropped(uint32_t top, bool dropped) {
    uint32_t count = list_subtree(top);
    for (uint32_t index = 0; index < count; index++) {
        set_live(subtree[index], !dropped);
    }
    if (dropped) {
        memcpy(garbage + state->garbage_count, subtree, count * sizeof *garbage);
    }
    state->garbage_count += dropped ? count : -count;
}

static void set_extent(uint32_t number, struct extent extent) {
    bool moves =
        extent.ref != objects[number].extent.ref; /* so those that refer to it change too */
    for (uint32_t position = 0; moves && position < state->live_count; position++) {
        struct object *other = &objects[by_age[position].object];
        other->verified_at = other->refs ? 0 : other->verified_at;
    }
    set_live(number, false);
    objects[number].extent = extent;
    set_live(number, true);
}

static void give_birth(uint32_t number) {
    const struct op *op = &ops[number];
    struct object *object = &objects[number];
    *object =
        (struct object){.extent = op->after, .refs = op->refs, .interrupted = object->interrupted};
    memcpy(object->edges, op->edges, sizeof op->edges);
    set_live(number, true);
}

static void set_applied(uint32_t number, bool applied) {
    const struct op *op = &ops[number];
    if (op->failed || op->kind == OP_SCRATCH || op->kind == OP_APPLY) {
        return;
    }
    if (op->kind == OP_WRITE || op->kind == OP_REALLOC) {
        set_extent(op->victim, applied ? op->after : op->before);
        return;
    }
    if (op_allocates(op) && applied) {
        give_birth(number);
    } else if (op_allocates(op)) {
        set_live(number, false);
    }
    if (op_frees(op)) {
        set_live(op->victim, !applied);
    } else if (op->kind == OP_DROP) {
        set_dropped(op->victim, applied);
    }
    if (op->heir) {
        uint32_t moved = edge_object(op->old_edge);
        set_edge(op->heir, op->heir_slot, applied ? owning_edge(moved) : shared_edge(moved));
    }
    set_edge(op->holder, op->slot, applied ? op->new_edge : op->old_edge);
}

void graph_assume(uint32_t mask) {
    if (has_feature(FEATURE_CHECKPOINTS)) {
        state->rolled_back = !mask;
        for (uint32_t index = mask ? 0 : state->undurable_count; index-- > 0;) {
            set_applied(undurable[index], false);
        }
        return;
    }
    state->assumed = mask;
    for (uint32_t index = 0; index < state->flight_count; index++) {
        if (graph_is_shown(mask, index)) {
            set_applied(flight[index].op, true);
        }
    }
}

void graph_retract(void) {
    for (uint32_t index = 0; state->rolled_back && index < state->undurable_count; index++) {
        set_applied(undurable[index], true);
    }
    for (uint32_t index = state->flight_count; index-- > 0;) {
        if (graph_is_shown(state->assumed, index)) {
            set_applied(flight[index].op, false);
        }
    }
    state->assumed = 0;
    state->rolled_back = false;
}

static uint32_t leaks_of_op_in_flight(uint32_t index) {
    const struct op *op = &ops[flight[index].op];
    bool applied = graph_is_shown(state->assumed, index);
    if (op->kind == OP_DROP) {
        return applied ? list_subtree(op->victim) : 0;
    }
    return op->kind == OP_REALLOC || (applied ? op_frees(op) : op_allocates(op));
}

uint32_t graph_leak_allowance(void) {
    uint32_t allowance = state->carried_leaks;
    for (uint32_t index = 0; index < state->flight_count; index++) {
        allowance += leaks_of_op_in_flight(index);
    }
    return allowance;
}

uint32_t graph_plain_leak_allowance(void) {
    uint32_t allowance = state->has_interrupted_plain_op ? state->carried_leaks : 0;
    for (uint32_t index = 0; index < state->flight_count; index++) {
        allowance += ops[flight[index].op].plain ? leaks_of_op_in_flight(index) : 0;
    }
    return allowance;
}

bool graph_has_interrupted_plain_op(void) {
    bool has_one = state->has_interrupted_plain_op;
    for (uint32_t index = 0; index < state->flight_count; index++) {
        has_one |= ops[flight[index].op].plain;
    }
    return has_one;
}

static void add_to_flight(uint32_t number) {
    uint32_t last_bit = state->flight_count ? flight[state->flight_count - 1].bit : 0;
    INVARIANT(state->flight_count < MAX_FLIGHT);
    bool shares = number - ops[number].group >= MAX_BATCH;
    flight[state->flight_count++] = (struct flight){number, shares     ? last_bit
                                                            : last_bit ? last_bit << 1
                                                                       : 1};
}

static void begin(uint32_t first, uint32_t last) {
    for (uint32_t number = first; number <= last; number++) {
        add_to_flight(number);
        objects[number].interrupted = false;
    }
    state->op_count = last + 1;
    state->next_step = ops[last].step + 1;
}

static void end(uint32_t first, uint32_t last) {
    uint32_t count = state->flight_count;
    state->flight_count = 0;
    for (uint32_t index = 0; index < count; index++) {
        if (flight[index].op < first || flight[index].op > last) {
            add_to_flight(flight[index].op);
        }
    }
    INVARIANT(count - state->flight_count == last - first + 1);
    for (uint32_t number = first; number <= last; number++) {
        set_applied(number, true);
        if (has_feature(FEATURE_CHECKPOINTS)) {
            undurable[state->undurable_count++] = number;
        }
    }
}

static void adopt(uint32_t mask, uint32_t leaks) {
    graph_assume(mask);
    state->has_interrupted_plain_op = graph_has_interrupted_plain_op();
    for (uint32_t index = 0; index < state->flight_count; index++) {
        objects[flight[index].op].interrupted = true;
    }
    state->assumed = 0;
    state->rolled_back = false;
    state->flight_count = 0;
    state->undurable_count = 0;
    state->checkpointing = false;
    state->carried_leaks = leaks;
    state->adopted_state = mask;
    state->adopted_op_count = state->op_count;
    state->garbage_count = state->closed ? state->garbage_count : 0;
}

static uint32_t periods_after(const struct event *event) {
    switch (event->kind) {
    case EVENT_OPEN:
        return state->session_count ? PERIOD_RECOVERY : PERIOD_CREATION;
    case EVENT_CRASH:
        return PERIOD_RECOVERY;
    case EVENT_OPENED:
        return PERIOD_STEPS;
    case EVENT_CLOSE:
        return PERIOD_CLOSE;
    case EVENT_CLOSED:
        return PERIOD_STEPS | PERIOD_CLOSE;
    default:
        return state->periods;
    }
}

void graph_follow(const struct event *event) {
    INVARIANT(!state->assumed && !state->rolled_back);
    state->periods = periods_after(event);
    switch (event->kind) {
    case EVENT_BEGIN:
        begin(event->before, event->after);
        break;
    case EVENT_END:
        end(event->before, event->after);
        break;
    case EVENT_CLOSE:
        state->closed = true;
        state->checkpointing = true;
        break;
    case EVENT_CHECKPOINT:
        state->checkpointing = true;
        break;
    case EVENT_CLOSED:
    case EVENT_CHECKPOINTED:
        state->checkpointing = false;
        state->undurable_count = 0;
        break;
    case EVENT_OPEN:
        state->session_count++;
        break;
    case EVENT_OPENED:
        state->closed = false;
        break;
    case EVENT_ADOPT:
        adopt(event->before, event->after);
        break;
    default:
        break;
    }
}
