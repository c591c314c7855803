#include "oracle/structure_states.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/operations.h"
#include "drive/target.h"
#include "drive/workload.h"
#include "emulate/mappings.h"
#include "model/trace.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include <string.h>

enum {
    MAX_STATES = 1 << 23,
    MOST_LOOKUPS = 64,
    MOST_STATES_SEARCHED = 256,
    QUOTED_OPERATION_BYTES = 16,
    MAX_DUMP_BYTES = 1 << 28,
    KEPT_BYTES = 1 << 26 /* later dumps are known by their digests alone */
};

struct episode {
    uint32_t first_op;
    uint32_t op_count;
    uint32_t ended;
    uint32_t after[MAX_EPISODE_OPS]; /* for each op, those that had ended when it began */
    uint32_t base;
    uint32_t first_state;
    uint32_t end_state;
    uint32_t final; /* 0 if it is not known */
};

static struct {
    uint32_t count;
    size_t kept_bytes;
    uint32_t undecided_count;
    uint32_t undecided[MAX_ALLOWED_STATES];
} *table;

static struct state *states;
static struct episode *episodes; /* at the number of the first op */
static uint32_t *first_op_of;
static char *kept;
static char *buffer;
static size_t buffered;
static uint32_t *path;
static uint32_t wanted;
static bool repeating;
static bool checks_repetition;

void states_init(void) {
    table = share(sizeof *table);
    states = share(MAX_STATES * sizeof *states);
    episodes = share(MAX_OPS * sizeof *episodes);
    first_op_of = share(MAX_OPS * sizeof *first_op_of);
    kept = share(KEPT_BYTES);
    buffer = reserve(2 * MAX_DUMP_BYTES + WORD_BYTES);
    path = reserve(MAX_OPS * sizeof *path);
}

void states_configure(bool twice) {
    checks_repetition = twice;
}

const struct state *state_at(uint32_t number) {
    return &states[number];
}

static void take_bytes(const void *bytes, size_t size) {
    if (size > MAX_DUMP_BYTES - buffered) {
        child_failed(REASON_HANG);
    }
    target_copy_out(buffer + buffered, bytes, size);
    buffered += size;
}

static void add_text(const char *text, size_t size) {
    size = least(size, MAX_DUMP_BYTES - buffered);
    memcpy(buffer + buffered, text, size);
    buffered += size;
}

/* A line for each of some steps, spread evenly over the workload. */
static void add_answers(void) {
    uint32_t stride = 1 + (greatest(workload_length(), 1) - 1) / MOST_LOOKUPS;
    for (uint32_t number = workload_length(); number; number -= least(number, stride)) {
        const struct step *step = workload_step(number - 1);
        if (!step->kind && operations_have(step->which)) {
            struct operation operation = operation_number(step->which);
            add_text("\nct_get(", strlen("\nct_get("));
            add_text(operation.bytes, least(operation.size, QUOTED_OPERATION_BYTES));
            add_text("): ", strlen("): "));
            adapter()->get(operation.bytes, operation.size, take_bytes);
        }
    }
}

static struct dump buffered_dump(void) {
    memset(buffer + buffered, 0, WORD_BYTES);
    uint64_t digest = buffered;
    for (size_t offset = 0; offset < buffered; offset += WORD_BYTES) {
        digest = mix(digest, *(const uint64_t *)(buffer + offset));
    }
    return (struct dump){buffer, buffered, digest};
}

struct dump states_dump(void) {
    buffered = 0;
    adapter()->dump(take_bytes);
    if (adapter()->get) {
        add_answers();
    }
    return buffered_dump();
}

struct dump states_dump_after_lookups(void) {
    buffered = 0;
    add_answers();
    size_t answer_bytes = buffered;
    adapter()->dump(take_bytes);
    memcpy(buffer + buffered, buffer, answer_bytes);
    memmove(buffer, buffer + answer_bytes, buffered);
    return buffered_dump();
}

static void learn(struct state *state) {
    enter_phase(PHASE_READ);
    state->dump = states_dump();
    bool fits = state->dump.size <= KEPT_BYTES - table->kept_bytes;
    state->dump.bytes = fits ? memcpy(kept + table->kept_bytes, buffer, buffered) : NULL;
    table->kept_bytes += fits ? buffered : 0;
    state->known = true;
}

static void run_without_crash(void) {
    size_t length = 0;
    for (uint32_t state = wanted; state; state = states[state].parent) {
        path[length++] = state;
    }
    path[length++] = 0;
    files_use_spare_directory();
    enter_phase(PHASE_CREATE);
    if (target_open() != 0) {
        return;
    }
    while (length--) {
        struct state *state = &states[path[length]];
        enter_phase(PHASE_STEP);
        if (path[length]) {
            struct operation operation = operation_number(state->operation);
            adapter()->apply(operation.bytes, operation.size);
        }
        if (!state->known) {
            learn(state);
            if (state->dump.digest != states[state->parent].dump.digest) {
                reply_count_change();
            }
        } else if (repeating && states_dump().digest != state->dump.digest) {
            give_up(TROUBLE_NONDETERMINISTIC, "ct_dump wrote different contents after the same "
                                              "operations. It must write no addresses, and "
                                              "nothing that was never initialised");
        }
        if (state->is_checkpoint) {
            adapter()->checkpoint();
        }
    }
}

/* With `again`, the structure lands at another address, and must show the same all along. */
static void reach(uint32_t state, bool again) {
    struct placement saved = mappings_placement();
    wanted = state;
    repeating = false;
    if (!states[state].known) {
        run_child(LAYOUT_WORKER, run_without_crash, 0);
    }
    if (again && states[state].known) {
        repeating = true;
        run_child(LAYOUT_WORKER, run_without_crash, 0);
    }
    mappings_restore_placement(saved);
}

static uint32_t add_state(uint32_t parent, uint32_t operation, uint32_t ops_mask) {
    if (table->count == MAX_STATES) {
        give_up(TROUBLE_LIMIT, "the structure passes through over %d states", MAX_STATES);
    }
    states[table->count] = (struct state){.parent = parent,
                                          .operation = operation,
                                          .ops = ops_mask,
                                          .unserial = states[parent].unserial};
    states[parent].child = states[parent].child ? states[parent].child : table->count;
    return table->count++;
}

uint32_t states_after(uint32_t state, uint32_t operation) {
    uint32_t child = states[state].child;
    if (child && states[child].operation == operation) {
        return child;
    }
    for (uint32_t back = 1; back < least(table->count, MOST_STATES_SEARCHED); back++) {
        const struct state *other = &states[table->count - back];
        if (other->parent == state && other->operation == operation) {
            return table->count - back;
        }
    }
    return 0;
}

void states_learn_after(uint32_t state, uint32_t operation) {
    reach(add_state(state, operation, 0), false);
}

/* The states that this one stands for. Returns how many. */
static size_t spell_out(uint32_t state, uint32_t *list) {
    if (state != UNDECIDED) {
        *list = state;
        return 1;
    }
    memcpy(list, table->undecided, table->undecided_count * sizeof *list);
    return table->undecided_count;
}

/* Whether it could end in several states, so that the run shows in which. */
static bool is_open_ended(const struct episode *episode) {
    return episode->op_count > 1 || episode->base == UNDECIDED;
}

static void add_orders(const struct episode *episode, uint32_t state, uint32_t done) {
    for (uint32_t index = 0; index < episode->op_count; index++) {
        if (!(done & BIT(index)) && !(episode->after[index] & ~done)) {
            uint32_t operation = op_at(episode->first_op + index)->slot;
            add_orders(episode, add_state(state, operation, done | BIT(index)), done | BIT(index));
        }
    }
    if (is_open_ended(episode) && done == BIT(episode->op_count) - 1) {
        reach(state, false);
    }
}

/* If no order shows what the run did, the first stands, marked so that no image can match it. */
static uint32_t finish_episode(struct episode *episode, const struct event *shown) {
    uint32_t first_whole = 0;
    episode->first_state = table->count;
    uint32_t bases[MAX_ALLOWED_STATES];
    for (size_t index = 0, count = spell_out(episode->base, bases); index < count; index++) {
        add_orders(episode, bases[index], 0);
    }
    episode->end_state = table->count;
    for (uint32_t state = episode->end_state; state-- > episode->first_state;) {
        if (states[state].ops == BIT(episode->op_count) - 1) {
            first_whole = state;
            bool matches =
                shown && states[state].known && states[state].dump.digest == shown->before;
            episode->final = matches ? state : episode->final;
        }
    }
    if (shown && !episode->final) {
        episode->final = first_whole;
        states[first_whole].unserial = true;
    }
    return episode->final ? episode->final : first_whole;
}

static uint32_t last_leg_start(void) {
    uint32_t index = trace_length();
    while (trace_crash_count() && events[--index].kind != EVENT_CRASH) {
    }
    return trace_crash_count() ? index : 0;
}

/* The run without a crash takes the same checkpoints, since they may make room. */
static void note_checkpoint(uint32_t state) {
    if (has_feature(FEATURE_CHECKPOINTS) && state != UNDECIDED) {
        states[state].is_checkpoint = true;
    }
}

void states_prepare(bool complete) {
    struct episode *episode = NULL;
    uint32_t state = 0;
    if (!trace_crash_count()) {
        *table = (__typeof__(*table)){.count = 1};
        states[0] = (struct state){0};
    }
    for (const struct event *event = events + last_leg_start(); event < events + trace_length();
         event++) {
        if (event->kind == EVENT_ADOPT) {
            state = event->before;
        } else if (event->kind == EVENT_BEGIN) {
            if (!episode) {
                episode = &episodes[event->before];
                *episode = (struct episode){.first_op = event->before, .base = state};
            }
            first_op_of[event->before] = episode->first_op;
            episode->after[episode->op_count++] = episode->ended;
        } else if (event->kind == EVENT_END) {
            episode->ended |= BIT(event->before - episode->first_op);
        } else if (event->kind == EVENT_CHECKPOINT || event->kind == EVENT_CLOSE) {
            note_checkpoint(state);
        }
        if (event->kind == EVENT_SHOWN || (event->kind == EVENT_END && !is_open_ended(episode))) {
            state = finish_episode(episode, event->kind == EVENT_SHOWN ? event : NULL);
            episode = NULL;
        }
    }
    state = episode ? finish_episode(episode, NULL) : state;
    state = state == UNDECIDED ? table->undecided[0] : state;
    /* The first operation comes once more, so that the last image too has a further one. */
    reach(complete && state ? add_state(state, op_at(1)->slot, 0) : state, checks_repetition);
    /* A dump that dies says nothing of the operations. It will die on the images too. */
    if (complete && !states[state].known && child_status()->death.phase != PHASE_READ) {
        give_up(TROUBLE_NONDETERMINISTIC,
                "operations that ran once failed when they were repeated");
    }
    if (complete && reply_so_far()->allocations && !trace_crash_count()) {
        history_require_stores();
    }
}

/* Those in which every op is durable once it has returned. */
static size_t latest_states(uint32_t *allowed) {
    size_t count = 0;
    if (graph()->op_count == graph()->adopted_op_count) {
        return spell_out(graph()->adopted_state, allowed);
    }
    const struct episode *episode = &episodes[first_op_of[graph()->op_count - 1]];
    uint32_t begun = BIT(graph()->op_count - episode->first_op) - 1;
    uint32_t returned = begun;
    for (uint32_t index = 0; index < graph()->flight_count; index++) {
        returned &= ~BIT(op_number(graph_in_flight(index)) - episode->first_op);
    }
    if (!returned || (returned == begun && episode->final)) {
        count = spell_out(returned ? episode->final : episode->base, allowed);
    }
    bool settled = returned == begun && episode->final;
    for (uint32_t state = episode->first_state; !settled && state < episode->end_state; state++) {
        if (!(returned & ~states[state].ops) && !(states[state].ops & ~begun)) {
            allowed[count++] = state;
        }
    }
    return count;
}

size_t states_allowed(uint32_t allowed[MAX_ALLOWED_STATES]) {
    uint32_t ops_since = graph()->undurable_count + graph()->flight_count;
    if (!has_feature(FEATURE_CHECKPOINTS) || !ops_since) {
        return latest_states(allowed);
    }
    size_t count = spell_out(episodes[graph()->op_count - ops_since].base, allowed);
    return graph()->checkpointing ? count + latest_states(allowed + count) : count;
}

uint32_t states_leave_undecided(void) {
    table->undecided_count = states_allowed(table->undecided);
    return table->undecided_count == 1 ? table->undecided[0] : UNDECIDED;
}
