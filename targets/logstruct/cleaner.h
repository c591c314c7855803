/* Frees chunks for reuse, one at a time. Any thread may clean, but it must have the cleaner's turn.
 * Reads always go on meanwhile, and so do commits, except where this says otherwise. */
#ifndef LOGSTRUCT_CLEANER_H
#define LOGSTRUCT_CLEANER_H

#include "victims.h"

/* The background thread gives way to a thread that waits here. */
void ls_cleaner_take_turn(struct ls_heap *heap);
void ls_cleaner_end_turn(struct ls_heap *heap);

/* Keep all commits out, until they are let in again. */
void ls_cleaner_stop_commits(struct ls_heap *heap);
void ls_cleaner_allow_commits(struct ls_heap *heap);

/* A sweep takes the chunks that are at most `percent` live. A step cleans at most one of them, and
 * returns false when the sweep is over. */
struct ls_sweep ls_cleaner_start_sweep(struct ls_heap *heap, unsigned percent);
bool ls_cleaner_sweep_step(struct ls_heap *heap, struct ls_sweep *sweep);

/* Clean the best chunk of the next window. Returns false if none was worth it. */
bool ls_cleaner_gain_step(struct ls_heap *heap);

/* After this many such steps in a row have failed, no chunk in the heap is worth cleaning. */
uint64_t ls_cleaner_patience(const struct ls_heap *heap);

/* A whole sweep, or for LS_EVERYTHING a packing of the heap, for which commits stop. */
void ls_cleaner_run(struct ls_heap *heap, unsigned percent);

/* With commits stopped, clean until the entries fit, or the heap is packed. */
void ls_cleaner_make_room(struct ls_heap *heap, const struct ls_logs *logs,
                          const struct ls_entries *lists);

#endif
