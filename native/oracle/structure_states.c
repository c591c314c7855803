#include "oracle/structure_states.h"

#include "base/escape.h"
#include "base/memory.h"
#include "base/reply.h"
#include "drive/history.h"
#include "drive/object_graph.h"
#include "drive/operations.h"
#include "drive/target.h"
#include "emulate/mappings.h"
#include "intercept/answers.h"
#include "model/trace.h"
#include "sandbox/files.h"
#include "sandbox/layout.h"
#include "sandbox/process.h"
#include <string.h>

enum {
    MAX_STATES = 1 << 23,
    RUN_WORK = 1000000, /* these two are for struct reply's work */
    OPERATION_WORK = 5000,
    MOST_STATES_SEARCHED = 256,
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
    uint32_t final;        /* 0 if it is not known */
    uint32_t last;         /* the state from which the next episode starts */
    uint32_t wrong_before; /* the leg's first state with a wrong answer, up to this episode */
    uint32_t wrong;        /* and up to its end */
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
    path = reserve(MAX_OPS * sizeof *path);
    dump_init();
}

void states_configure(bool twice) {
    checks_repetition = twice;
}

const struct state *state_at(uint32_t number) {
    return &states[number];
}

struct answer states_apply(uint32_t number) {
    struct operation operation = operation_number(number);
    return answer_of(adapter()->apply, operation.bytes, operation.size);
}

static void learn(struct state *state, struct answer answer) {
    enter_phase(PHASE_READ);
    struct dump dump = dump_contents();
    state->answer = answer;
    state->dump = (struct dump){NULL, dump.size, dump.digest};
    if (dump.size <= KEPT_BYTES - table->kept_bytes) {
        state->dump.bytes = memcpy(kept + table->kept_bytes, dump.bytes, dump.size);
        table->kept_bytes += dump.size;
    }
    state->known = true;
}

static void require_the_same(const struct state *state, struct answer answer) {
    if (dump_contents().digest != state->dump.digest) {
        give_up(TROUBLE_NONDETERMINISTIC, "ct_dump wrote different contents after the same "
                                          "operations. It must write no addresses, and "
                                          "nothing that was never initialised");
    }
    if (answer.digest != state->answer.digest) {
        give_up(TROUBLE_NONDETERMINISTIC, "crashtest_answer was given different answers after the "
                                          "same operations. An answer must hold no addresses, and "
                                          "nothing that was never initialised");
    }
}

static void run_without_crash(void) {
    size_t length = 0;
    for (uint32_t state = wanted; state; state = states[state].parent) {
        path[length++] = state;
    }
    path[length++] = 0;
    reply_add_work(RUN_WORK + OPERATION_WORK * length);
    files_use_spare_directory();
    enter_phase(PHASE_CREATE);
    if (target_open() != 0) {
        return;
    }
    while (length--) {
        struct state *state = &states[path[length]];
        enter_phase(PHASE_STEP);
        struct answer answer = path[length] ? states_apply(state->operation) : (struct answer){0};
        if (!state->known) {
            learn(state, answer);
            if (state->dump.digest != states[state->parent].dump.digest) {
                reply_count_change();
            }
        } else if (repeating) {
            require_the_same(state, answer);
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
            uint32_t op = episode->first_op + index;
            uint32_t next = add_state(state, op_at(op)->slot, done | BIT(index));
            states[next].op = op;
            add_orders(episode, next, done | BIT(index));
        }
    }
    if (is_open_ended(episode) && done == BIT(episode->op_count) - 1) {
        reach(state, false);
    }
}

static bool answers_wrongly(const struct state *state) {
    return state->known && !answer_is_explained(&op_at(state->op)->answer, &state->answer);
}

/* A mask of the episode's ops whose answers the order that leads to a state does not give. */
static uint32_t wrong_answers(const struct episode *episode, uint32_t state) {
    uint32_t wrong = 0;
    for (; states[state].op >= episode->first_op; state = states[state].parent) {
        if (answers_wrongly(&states[state])) {
            wrong |= BIT(states[state].op - episode->first_op);
        }
    }
    return wrong;
}

/* The state on the way to this one that has the first op of a mask; 0 if the mask is empty. */
static uint32_t state_of_first(const struct episode *episode, uint32_t state, uint32_t mask) {
    while (mask && states[state].op != episode->first_op + __builtin_ctz(mask)) {
        state = states[state].parent;
    }
    return mask ? state : 0;
}

static bool is_whole(const struct episode *episode, uint32_t state) {
    return states[state].ops == BIT(episode->op_count) - 1;
}

/* Of the orders that leave these contents, the first with the fewest wrong answers; or 0. */
static uint32_t order_that_shows(const struct episode *episode, uint64_t digest) {
    uint32_t best = 0;
    int fewest = MAX_EPISODE_OPS + 1;
    for (uint32_t state = episode->first_state; state < episode->end_state; state++) {
        int wrong = __builtin_popcount(wrong_answers(episode, state));
        if (is_whole(episode, state) && states[state].known &&
            states[state].dump.digest == digest && wrong < fewest) {
            best = state;
            fewest = wrong;
        }
    }
    return best;
}

/* If no order shows what the run did, the first stands, marked so that no image can match it. */
static uint32_t finish_episode(struct episode *episode, const struct event *shown) {
    episode->first_state = table->count;
    uint32_t bases[MAX_ALLOWED_STATES];
    for (size_t index = 0, count = spell_out(episode->base, bases); index < count; index++) {
        add_orders(episode, bases[index], 0);
    }
    episode->end_state = table->count;
    uint32_t first_whole = episode->first_state + episode->op_count - 1;
    episode->final = shown ? order_that_shows(episode, shown->before) : 0;
    if (shown && !episode->final) {
        episode->final = first_whole;
        states[first_whole].unserial = true;
    }
    episode->last = episode->final ? episode->final : first_whole;
    return episode->last;
}

/* For the episodes that have these ops, once their states are known. */
static void note_wrong_answers(uint32_t first_op, uint32_t end_op) {
    uint32_t wrong = 0;
    for (uint32_t op = first_op; op < end_op; op += episodes[op].op_count) {
        struct episode *episode = &episodes[op];
        episode->wrong_before = wrong;
        if (!wrong) {
            wrong = state_of_first(episode, episode->last, wrong_answers(episode, episode->last));
        }
        episode->wrong = wrong;
    }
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
    uint32_t first_op = 0;
    uint32_t end_op = 0;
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
            first_op = first_op ? first_op : event->before;
            end_op = event->before + 1;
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
    note_wrong_answers(first_op, end_op);
    /* A dump that dies says nothing of the operations. It will die on the images too. */
    if (complete && !states[state].known && child_status()->death.phase != PHASE_READ) {
        give_up(TROUBLE_NONDETERMINISTIC,
                "operations that ran once failed when they were repeated");
    }
    if (complete && reply_so_far()->allocations && !trace_crash_count()) {
        history_require_stores();
    }
}

/* The one that the latest op belongs to, or NULL if none has begun since the last crash. */
static const struct episode *latest_episode(void) {
    bool has_begun = graph()->op_count != graph()->adopted_op_count;
    return has_begun ? &episodes[first_op_of[graph()->op_count - 1]] : NULL;
}

/* These give masks of its ops. */
static uint32_t begun_ops(const struct episode *episode) {
    return BIT(least(graph()->op_count - episode->first_op, episode->op_count)) - 1;
}

static uint32_t returned_ops(const struct episode *episode) {
    uint32_t returned = begun_ops(episode);
    for (uint32_t index = 0; episode == latest_episode() && index < graph()->flight_count;
         index++) {
        returned &= ~BIT(op_number(graph_in_flight(index)) - episode->first_op);
    }
    return returned;
}

/* Whether a state has all the episode's ops that have returned, and none that has not begun. */
static bool is_timely(const struct episode *episode, uint32_t state) {
    uint32_t ops = states[state].ops;
    return !(returned_ops(episode) & ~ops) && !(ops & ~begun_ops(episode));
}

/* Those in which every op is durable once it has returned. */
static size_t latest_states(uint32_t *allowed) {
    size_t count = 0;
    const struct episode *episode = latest_episode();
    if (!episode) {
        return spell_out(graph()->adopted_state, allowed);
    }
    uint32_t begun = begun_ops(episode);
    uint32_t returned = returned_ops(episode);
    if (!returned || (returned == begun && episode->final)) {
        count = spell_out(returned ? episode->final : episode->base, allowed);
    }
    bool settled = returned == begun && episode->final;
    for (uint32_t state = episode->first_state; !settled && state < episode->end_state; state++) {
        if (is_timely(episode, state)) {
            allowed[count++] = state;
        }
    }
    return count;
}

size_t states_timely(uint32_t allowed[MAX_ALLOWED_STATES]) {
    uint32_t ops_since = graph()->undurable_count + graph()->flight_count;
    if (!has_feature(FEATURE_CHECKPOINTS) || !ops_since) {
        return latest_states(allowed);
    }
    size_t count = spell_out(episodes[graph()->op_count - ops_since].base, allowed);
    return graph()->checkpointing ? count + latest_states(allowed + count) : count;
}

uint32_t states_wrong_answer(uint32_t state) {
    const struct episode *episode = latest_episode();
    if (!episode) {
        return 0;
    }
    bool has_ended = !graph()->flight_count && (episode->final || !is_open_ended(episode));
    if (has_ended || episode->wrong_before) {
        return episode->wrong;
    }
    return state_of_first(episode, state, wrong_answers(episode, state) & returned_ops(episode));
}

size_t states_allowed(uint32_t allowed[MAX_ALLOWED_STATES]) {
    size_t count = 0;
    for (size_t index = 0, timely = states_timely(allowed); index < timely; index++) {
        if (!states_wrong_answer(allowed[index])) {
            allowed[count++] = allowed[index];
        }
    }
    return count;
}

enum clash states_clash(uint32_t op) {
    const struct episode *episode = &episodes[first_op_of[op]];
    enum clash clash = CLASH_WITH_EVERY_ORDER;
    for (uint32_t state = episode->first_state; state < episode->end_state; state++) {
        uint32_t wrong = wrong_answers(episode, state) & returned_ops(episode);
        if (is_timely(episode, state) && !(wrong & BIT(op - episode->first_op))) {
            clash = greatest(clash, wrong ? CLASH_WITH_OTHER_ANSWERS : CLASH_WITH_CONTENTS);
        }
    }
    return clash;
}

uint32_t states_leave_undecided(void) {
    table->undecided_count = states_allowed(table->undecided);
    if (!table->undecided_count) {
        give_up(TROUBLE_NONDETERMINISTIC, "two runs of one workload gave different answers");
    }
    return table->undecided_count == 1 ? table->undecided[0] : UNDECIDED;
}
