#include "drive/object_graph.h"

#include "drive/target.h"
#include <string.h>

enum {
    PATTERN_PERIOD = 65521,
    PATTERN_STRIDE = 4099
};

struct model *model;
struct op *ops;
struct object *objects;
uint32_t *undurable;
uint32_t *garbage;
struct entry *by_age;
struct entry *by_ref;
static uint32_t *subtree;
static uint64_t *pattern;

void model_init(void) {
    size_t pattern_words = (PATTERN_PERIOD + MAX_OBJECT_BYTES) / WORD_BYTES + 1;
    model = share(sizeof *model);
    ops = share(MAX_OPS * sizeof *ops);
    objects = share(MAX_OPS * sizeof *objects);
    undurable = share(MAX_OPS * sizeof *undurable);
    garbage = share(MAX_OPS * sizeof *garbage);
    by_age = share(MAX_OPS * sizeof *by_age);
    by_ref = share(MAX_OPS * sizeof *by_ref);
    subtree = reserve(MAX_OPS * sizeof *subtree);
    pattern = share(pattern_words * sizeof *pattern);
    for (size_t index = 0; index < pattern_words; index++) {
        pattern[index] = mix(index, 1) | 0x8080808080808080u;
    }
}

void model_reset(void) {
    *model = (struct model){.op_count = 1, .adopted_op_count = 1};
    objects[ROOT_HOLDER] = (struct object){.refs = 1, .live = true};
}

const uint8_t *payload_pattern(uint32_t version) {
    return (const uint8_t *)pattern + (uint64_t)version * PATTERN_STRIDE % PATTERN_PERIOD;
}

size_t stamp_bytes(const struct extent *extent, uint32_t refs) {
    bool atomic_steps = has_feature(FEATURE_TRANSACTIONS) || has_feature(FEATURE_CHECKPOINTS);
    return least(atomic_steps ? MAX_STAMP_BYTES : WORD_BYTES, extent->filled - refs * WORD_BYTES);
}

static uint32_t position_in(const struct entry *list, struct entry entry) {
    uint32_t low = 0;
    for (uint32_t high = model->live_count; low < high;) {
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

uint32_t model_find_ref(uint64_t ref) {
    return position_in(by_ref, (struct entry){ref, 0});
}

static void update_list(struct entry *list, struct entry entry, bool present) {
    struct entry *place = list + position_in(list, entry);
    size_t after = list + model->live_count - place;
    if (present) {
        memmove(place + 1, place, after * sizeof *list);
        *place = entry;
    } else {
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
    count_edge(holder, slot, true);
}

static void set_live(uint32_t number, bool live) {
    struct object *object = &objects[number];
    update_list(by_age, (struct entry){0, number}, live);
    update_list(by_ref, (struct entry){object->extent.ref, number}, live);
    model->live_count += live ? 1 : -1;
    object->live = live;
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
        memcpy(garbage + model->garbage_count, subtree, count * sizeof *garbage);
    }
    model->garbage_count += dropped ? count : -count;
}

static void set_extent(uint32_t number, struct extent extent) {
    set_live(number, false);
    objects[number].extent = extent;
    objects[number].verified_at = 0;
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

void model_assume(uint32_t mask) {
    if (has_feature(FEATURE_CHECKPOINTS)) {
        model->rolled_back = !mask;
        for (uint32_t index = mask ? 0 : model->undurable_count; index-- > 0;) {
            set_applied(undurable[index], false);
        }
        return;
    }
    model->assumed = mask;
    for (uint32_t index = 0; index < model->flight_count; index++) {
        if (mask & BIT(index)) {
            set_applied(model->flight[index], true);
        }
    }
}

void model_retract(void) {
    for (uint32_t index = 0; model->rolled_back && index < model->undurable_count; index++) {
        set_applied(undurable[index], true);
    }
    for (uint32_t index = model->flight_count; index-- > 0;) {
        if (model->assumed & BIT(index)) {
            set_applied(model->flight[index], false);
        }
    }
    model->assumed = 0;
    model->rolled_back = false;
}

uint32_t model_leak_allowance(void) {
    uint32_t allowance = model->carried_leaks;
    for (uint32_t index = 0; index < model->flight_count; index++) {
        const struct op *op = &ops[model->flight[index]];
        bool applied = model->assumed & BIT(index);
        if (op->kind == OP_DROP) {
            allowance += applied ? list_subtree(op->victim) : 0;
        } else {
            allowance += op->kind == OP_REALLOC || (applied ? op_frees(op) : op_allocates(op));
        }
    }
    return allowance;
}

static void begin(uint32_t number) {
    model->flight[model->flight_count++] = number;
    model->op_count = number + 1;
    model->next_step = ops[number].step + 1;
    objects[number].interrupted = false;
}

static void end(uint32_t number) {
    uint32_t kept = 0;
    for (uint32_t index = 0; index < model->flight_count; index++) {
        if (model->flight[index] != number) {
            model->flight[kept++] = model->flight[index];
        }
    }
    model->flight_count = kept;
    set_applied(number, true);
    if (has_feature(FEATURE_CHECKPOINTS)) {
        undurable[model->undurable_count++] = number;
    }
}

static void adopt(uint32_t mask, uint32_t leaks) {
    model_assume(mask);
    for (uint32_t index = 0; index < model->flight_count; index++) {
        objects[model->flight[index]].interrupted = true;
    }
    model->assumed = 0;
    model->rolled_back = false;
    model->flight_count = 0;
    model->undurable_count = 0;
    model->checkpointing = false;
    model->carried_leaks = leaks;
    model->adopted_state = mask;
    model->adopted_op_count = model->op_count;
    model->garbage_count = model->closed ? model->garbage_count : 0;
}

void model_follow(const struct event *event) {
    switch (event->kind) {
    case EVENT_BEGIN:
    case EVENT_END:
        for (uint32_t number = event->before; number <= event->after; number++) {
            (event->kind == EVENT_BEGIN ? begin : end)(number);
        }
        break;
    case EVENT_CLOSE:
        model->closed = true;
        model->checkpointing = true;
        break;
    case EVENT_CHECKPOINT:
        model->checkpointing = true;
        break;
    case EVENT_CLOSED:
    case EVENT_CHECKPOINTED:
        model->checkpointing = false;
        model->undurable_count = 0;
        break;
    case EVENT_OPENED:
        model->closed = false;
        break;
    case EVENT_ADOPT:
        adopt(event->before, event->after);
        break;
    default:
        break;
    }
}
