/* The engine's own copy of what the heap should hold: which objects exist, and what is in them, as
 * of some point in the trace. The driver plans from it, and the checks judge by it.
 *
 * An edge is a reference from one object to another. Every object has one owning edge, so the
 * owning edges form a tree under the root, and may have any number of shared ones.
 *
 * An op is one atomic change to the graph. It changes one reference or the start of one payload,
 * and so shows whole or not at all after a crash. Ops that run at the same time never touch the
 * same reference.
 */
#ifndef MODEL_H
#define MODEL_H

#include "base/base.h"

enum {
    ROOT_HOLDER = 0,
    MAX_GROUP = MAX_CALLS, /* ops in one transaction */
    MAX_BATCH = 4,
    MAX_FLIGHT = MAX_THREADS * MAX_GROUP,
    MAX_STAMP_BYTES = 64
};

struct object {
    struct extent extent;
    uint32_t refs;
    uint32_t edges[MAX_REFS];
    uint32_t owner;
    uint32_t owner_slot;
    uint32_t shares;
    bool live;
    bool interrupted;     /* the op of this number was in flight at an earlier crash */
    uint64_t verified_at; /* see graph_note_verified */
};

struct entry {
    uint64_t key;
    uint32_t object;
};

struct graph {
    uint32_t op_count;
    uint32_t session_count;
    uint32_t periods; /* a mask of those that a crash here would count for */
    uint32_t next_step;
    uint32_t live_count;
    uint32_t flight_count;
    uint32_t undurable_count; /* ops that have ended since the last checkpoint */
    bool checkpointing;
    bool closed;            /* from the start of ct_close until the next ct_open has returned */
    uint32_t garbage_count; /* objects dropped since the last recovery */
    uint32_t carried_leaks; /* objects that earlier crashes lost */
    bool has_interrupted_plain_op;
    uint32_t adopted_state; /* what a structure showed after the last crash, and when */
    uint32_t adopted_op_count;
    uint32_t assumed; /* see graph_assume */
    bool rolled_back;
};

const struct graph *graph(void);

/* Whoever plans or runs an op fills it in. An object has the number of the op that allocated it. */
struct op *op_at(uint32_t number);
uint32_t op_number(const struct op *op);
const struct object *object_at(uint32_t number);

/* The live objects, oldest first and in order of their references. */
const struct entry *graph_by_age(uint32_t position);
const struct entry *graph_by_ref(uint32_t position);

/* The ops in flight, which have begun and not ended. There are flight_count of them. */
struct op *graph_in_flight(uint32_t index);

/* A mask of ops in flight has a bit for each, except that those of a transaction from its fourth on
 * share one. An op that has no effect is never shown. */
uint32_t graph_flight_bit(uint32_t index);
bool graph_is_shown(uint32_t mask, uint32_t index);

/* The lists that undurable_count and garbage_count are the lengths of. */
const uint32_t *graph_undurable_ops(void);
const uint32_t *graph_garbage(void);

/* Note where an object was found to hold what it should, as its location plus 1. That is forgotten,
 * and becomes 0, as soon as it should hold anything else, or has been out of the graph. */
void graph_note_verified(uint32_t number, uint64_t place);

void graph_init(void);
void graph_reset(void);
void graph_follow(const struct event *event);

/* Keep a copy in this process, and go back to it. */
void graph_save(void);
void graph_restore(void);

/* Suppose that recovery shows the ops in flight in `mask` or, with checkpoints, that it shows the
 * one in progress if `mask` is 1 and the last completed one if 0. And take that back. */
void graph_assume(uint32_t mask);
void graph_retract(void);

/* How many objects may be lost, given what is assumed; and how many of those even if the target is
 * free of leaks, because the driver chose its plain calls. */
uint32_t graph_leak_allowance(void);
uint32_t graph_plain_leak_allowance(void);

/* Whether this crash or an earlier one came in such a call. */
bool graph_has_interrupted_plain_op(void);

/* The first position in graph_by_ref whose reference is not below this one. */
uint32_t graph_find_ref(uint64_t ref);

/* The first `size` bytes of an object's payload: one version for the first stamp_bytes(), one
 * for the rest. Every byte has its top bit set, so that no word looks like a reference. */
const uint8_t *payload_pattern(uint32_t version, size_t size);
size_t stamp_bytes(const struct extent *extent, uint32_t refs);

/* An object's tail is what the driver wrote besides its start. It stays where it was at the
 * object's birth, and goes on with the payload's pattern, which repeats after MAX_PIECE_BYTES. */
uint64_t object_tail_start(uint32_t number);

struct piece {
    uint64_t offset;
    uint64_t size;
    const uint8_t *bytes;
};

/* Go on from one piece of a tail of this length to the next, if there is one. Begin with zeros. */
bool object_next_tail_piece(uint32_t number, uint64_t tail, struct piece *piece);

static inline uint32_t edge_object(uint32_t edge) {
    return edge / 2;
}

static inline bool edge_is_shared(uint32_t edge) {
    return edge % 2;
}

static inline uint32_t owning_edge(uint32_t object) {
    return 2 * object;
}

static inline uint32_t shared_edge(uint32_t object) {
    return 2 * object + 1;
}

/* Object 0's reference is 0, so this holds for an empty slot too. */
static inline uint64_t edge_ref(uint32_t edge) {
    return object_at(edge_object(edge))->extent.ref;
}

static inline bool op_allocates(const struct op *op) {
    return op->kind == OP_ALLOC || op->kind == OP_REPLACE || op->kind == OP_SCRATCH;
}

static inline bool op_frees(const struct op *op) {
    return op->kind == OP_FREE || op->kind == OP_REPLACE;
}

static inline bool op_changes_slot(const struct op *op) {
    return op->kind != OP_SCRATCH && op->kind != OP_WRITE;
}

/* What an op stores in its slot. */
static inline uint64_t op_new_ref(const struct op *op) {
    return op_allocates(op) || op->kind == OP_REALLOC ? op->after.ref : edge_ref(op->new_edge);
}

#endif
