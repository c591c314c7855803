/* Chooses the chunks to clean. The caller has the cleaner's turn and holds the whole gate, so each
 * call looks at a bounded number of chunks. */
#ifndef LOGSTRUCT_VICTIMS_H
#define LOGSTRUCT_VICTIMS_H

#include "heap.h"

enum {
    LS_EVERYTHING = 100,
    LS_WINDOW_CHUNKS = 512
};

/* Routine cleaning: a lap for each kind of log. Pieces go first, since copying them may leave
 * nothing live in the update logs, and no tombstone with anything to hide. */
struct ls_sweep {
    enum ls_kind kind; /* LS_KINDS when it is over */
    unsigned percent;  /* it takes the chunks that are at most this live */
    uint64_t start;    /* and none that was opened after this version */
    struct ls_lap lap;
};

/* Whether a chunk can be released as it is. */
bool ls_is_dead(const struct ls_heap *heap, const struct ls_chunk *chunk);

/* Each of these moves on by at most a window, and returns NULL if that has no victim. */
struct ls_chunk *ls_victim_of_sweep(struct ls_heap *heap, struct ls_sweep *sweep);
struct ls_chunk *ls_victim_with_most_gain(struct ls_heap *heap);

#endif
