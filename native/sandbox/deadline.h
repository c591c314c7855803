/* The time limit of the present request. All that takes long happens in a child, so the limit is
 * enforced in one place: where the worker waits for one.
 *
 * It must never turn a failure into a pass. So it is held off while a failure is being confirmed,
 * and a child that has stopped making progress gets a few seconds in which to prove a hang.
 */
#ifndef DEADLINE_H
#define DEADLINE_H

#include "base/base.h"

void deadline_init(void);

/* For a new request, but not for a new start of one. With 0 there is no limit. */
void deadline_set(uint32_t milliseconds);

void deadline_hold(bool held);

/* At least 1, or 0 while there is no limit. */
uint64_t deadline_left_ns(void);

enum lateness {
    IN_TIME,
    LATE,
    LATE_AND_STUCK /* the child may hang, but the manifest's timeout is too long to wait out */
};

/* Whether to end a child that started, or last made progress, at this time. */
enum lateness deadline_judge(uint64_t progress_ns);

#endif
