/* Finds the loads and the locked instructions that an op makes while it holds no mutex, as places
 * at which the search can stop its thread. Lock-free code goes wrong just there. */
#ifndef UNGUARDED_ACCESSES_H
#define UNGUARDED_ACCESSES_H

#include "base/base.h"

/* All of these are about the running thread. */
void unguarded_begin_op(uint32_t step, uint32_t round);
void unguarded_end_op(void);

/* It has locked a mutex, or with -1 unlocked one. */
void unguarded_note_mutex(int change);

/* It has come to a place that PAUSE_AT_POINT counts. */
void unguarded_count_point(void);

/* This instruction is about to run: a load, or else a locked one, whose point has been counted. */
void unguarded_note_load(const void *instruction, const void *address);
void unguarded_note_locked(const void *instruction);

#endif
