/* Checks the property `durable`: after recovery, each reachable object must hold what the engine's
 * object graph says. It also finds where those objects are, for the other checks. A check returns
 * false, with the finding filled in, if the heap is wrong. */
#ifndef CONTENTS_H
#define CONTENTS_H

#include "base/base.h"

/* A reachable object. With ct_read an object has no address, and takes up just its reference. */
struct place {
    uintptr_t start;
    uintptr_t end;
    uint32_t object;
    bool walked;
    uint64_t verified_at; /* as the graph has it, if the object is still there; otherwise 0 */
};

/* In the order of graph_by_ref, once contents_locate has run. The walk adds what it learns. */
struct place *contents_place_at(uint32_t position);

void contents_init(void);

/* With `wants_all_compared`, no object is passed over because it cannot have changed. */
void contents_configure(bool wants_all_compared);

/* Which ops in flight the heap shows, as a mask for graph_assume. */
bool contents_decide(uint32_t *shown, struct finding *finding);

bool contents_check_root(struct finding *finding);

/* Ask where each reachable object is. */
void contents_locate(void);
struct place contents_place(uint64_t ref, uint64_t size);

bool contents_check_disjoint(struct finding *finding);

/* The reachable object that overlaps a range, or NULL. Needs contents_check_disjoint first. */
const struct place *contents_overlapping(uintptr_t start, uintptr_t end);

/* Compare the reachable objects with the graph; and do so again after further use of the heap. Both
 * pass over what has not changed since contents_check last found it right, in this recovery or in
 * an earlier one of this process. */
bool contents_check(struct finding *finding);
bool contents_recheck(uint32_t freed, struct finding *finding);

/* Name an object in a finding. */
void contents_describe(struct finding *finding, enum reason reason, uint32_t object, uint64_t ref);

#endif
