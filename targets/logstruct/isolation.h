/* Isolates transactions, in the manner of a software transactional memory.
 *
 * Each piece hashes to a stripe: a lock with the version of the last commit that changed one of its
 * pieces. A commit holds its stripes from before it takes its version until it is mapped. An
 * isolated transaction notes all that it reads. When a stripe has moved on, the bytes themselves
 * are compared, so only a real change to them is a conflict. The cleaner changes no bytes, and
 * takes no stripes. */
#ifndef LOGSTRUCT_ISOLATION_H
#define LOGSTRUCT_ISOLATION_H

#include "heap.h"

enum {
    LS_CLAIM_WORD_BITS = 64,
    LS_CLAIM_WORDS = LS_STRIPES / LS_CLAIM_WORD_BITS
};

/* The stripes that a commit needs, a bit for each. */
struct ls_claim {
    uint64_t held[LS_CLAIM_WORDS];
    uint64_t changed[LS_CLAIM_WORDS];
};

void ls_isolation_begin(struct ls_thread *thread);
void ls_isolation_end(struct ls_thread *thread);

/* Like ls_map_read, but in agreement with all earlier reads. If that cannot be, it sets
 * reads.has_conflict and returns 0. */
uint64_t ls_isolation_read(struct ls_thread *thread, uint64_t home, char *to, uint64_t length);

/* Take the stripes, and say whether all that the transaction read is still so. */
bool ls_isolation_lock(struct ls_thread *thread, struct ls_claim *claim);

/* `version` is that of the commit, or 0 if there was none. */
void ls_isolation_unlock(struct ls_heap *heap, const struct ls_claim *claim, uint64_t version);

#endif
