/* Collects landmarks, by which the search tells a run that did something new from one that did not.
 *
 * A trace is cut into stretches, each from the start of an op, an opening, a checkpoint or a close
 * to the next. A landmark is a hash of one thing that happened in a stretch, such as that a block
 * of the target's code ran four to seven times, or that a comparison found its operands equal.
 * There are far more minor ones, such as how far apart those operands were. Landmarks decide only
 * what is tried first, and never a verdict.
 */
#ifndef LANDMARKS_H
#define LANDMARKS_H

#include "base/base.h"
#include <stdio.h>

/* What the hash is of, so that two kinds never share a key. Those from MINOR_LANDMARKS on are
 * minor. */
enum landmark_kind {
    LANDMARK_BLOCK,
    LANDMARK_OUTCOME,
    LANDMARK_RECOVERY_BLOCK,
    LANDMARK_SITUATION,
    LANDMARK_AGE,
    LANDMARK_OVERWRITE,
    MINOR_LANDMARKS,
    LANDMARK_PATH = MINOR_LANDMARKS,
    LANDMARK_DISTANCE,
    LANDMARK_RECOVERY_PATH,
    LANDMARK_STRIDE,
    LANDMARK_SEQUENCE
};

void landmarks_init(void);

/* For a new request. Unless they are `wanted`, none is collected. */
void landmarks_begin(bool wanted);
bool landmarks_are_wanted(void);

/* Returns whether it is new in this request. */
bool landmarks_add(enum landmark_kind kind, uint64_t hash, uint32_t stretch);

/* Only the sessions that run while this is on leave landmarks. */
void landmarks_listen(bool listening);
bool landmarks_are_heard(void);

/* In a session: a stretch begins with this event, or with 0 none does. It ends the one before.
 * `size` is that of the object which it allocates or frees, or 0. */
void landmarks_start_stretch(uint32_t event, uint64_t size);

/* Around a recovery's ct_open. The second returns a hash of the blocks that ran, which is its path.
 * The crash fell in that stretch. */
void landmarks_start_recovery(uint32_t stretch);
uint64_t landmarks_end_recovery(uint32_t stretch);

/* Of those with one key only a few are kept: the first, and some from ever later ops. */
void landmarks_add_place(struct stopping_place place);

void landmarks_count(struct reply *reply);
void landmarks_write(FILE *stream);

static inline bool begins_stretch(enum event_kind kind) {
    return kind == EVENT_BEGIN || kind == EVENT_OPEN || kind == EVENT_CLOSE ||
           kind == EVENT_CHECKPOINT;
}

/* 0 for 0, 1 for 1, 2 for 2 and 3, 3 for 4 to 7, and so on. */
static inline uint32_t magnitude(uint64_t number) {
    return number ? 64 - __builtin_clzll(number) : 0;
}

#endif
