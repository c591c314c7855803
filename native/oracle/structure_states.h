/* Says what a data structure may hold after a crash. The engine knows nothing of what its
 * operations mean, so it learns that by running them without a crash.
 *
 * A state is a sequence of operations, and what ct_dump writes after one thread has applied them to
 * a new structure. After a crash, the contents must be those of a state that has every operation
 * that returned, and none that had not begun.
 *
 * Operations that overlap in time make up an episode. They could have taken effect in several
 * orders, so an episode has a state for each prefix of each order. It ends in the one that the
 * recorded run showed.
 *
 * A state also has the answer that its last operation gave. It is allowed only if its order gives
 * the answers that the recorded operations gave, as far as those have returned. An answer that no
 * order gives leaves no state allowed from then on.
 *
 * A session that goes on after a crash without a dump leaves it undecided which state the crash
 * left. Its first episode then starts from each that is allowed.
 *
 * With ct_checkpoint, only the state of the last completed checkpoint is allowed, and that of one
 * in progress.
 */
#ifndef STATES_H
#define STATES_H

#include "oracle/structure_dump.h"

enum {
    MAX_EPISODE_OPS = 3,
    MAX_UNDECIDED_STATES = 19,
    MAX_ALLOWED_STATES = MAX_UNDECIDED_STATES * MAX_UNDECIDED_STATES,
    UNDECIDED = INT32_MAX /* in place of a state */
};

struct state {
    uint32_t parent;
    uint32_t child; /* one of the states that follow it, or 0 */
    uint32_t operation;
    uint32_t op;  /* the recorded one that applied it, or 0 */
    uint32_t ops; /* a mask of its episode's */
    bool known;
    bool is_checkpoint;
    bool unserial; /* it is, or follows, the end of an episode that no order explains */
    struct dump dump;
    struct answer answer;
};

/* State 0 is the new structure. */
const struct state *state_at(uint32_t number);

void states_init(void);

/* With `twice`, the operations are run again at another address, and must give the same contents
 * and answers. */
void states_configure(bool twice);

/* Call ct_apply with the operation that has this number. */
struct answer states_apply(uint32_t number);

/* In the worker: make the states of the leg that has just been recorded. */
void states_prepare(bool complete);

/* Those that are allowed at the object graph's present point, oldest first. Returns how many. */
size_t states_allowed(uint32_t allowed[MAX_ALLOWED_STATES]);

/* The same, as if no op had given an answer. There is always one. */
size_t states_timely(uint32_t allowed[MAX_ALLOWED_STATES]);

/* Why one of those is not allowed: a state whose op has returned, with another answer than the
 * state's. It is 0 if there is none. */
uint32_t states_wrong_answer(uint32_t state);

/* What stands in the way of the answer of such an op. */
enum clash states_clash(uint32_t op);

/* In a session that does not look: the only state that is allowed, or else UNDECIDED. */
uint32_t states_leave_undecided(void);

/* The state that an operation leads to from another, or 0 if it has not been tried; and, in the
 * worker, trying it. */
uint32_t states_after(uint32_t state, uint32_t operation);
void states_learn_after(uint32_t state, uint32_t operation);

#endif
