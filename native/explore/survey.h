/* A run begins with the survey: a few short workloads, which are crashed wherever they do something
 * for the first time. A pass needs that much, however slow the target is.
 *
 * A path is the site of an event together with that of the event before it, so every site is
 * crashed from both sides. Python hands the paths that one request has crashed on to the next.
 */
#ifndef SURVEY_H
#define SURVEY_H

#include "base/base.h"

void survey_init(void);

/* For a new request: room for the paths that are done, which the caller fills in. */
uint64_t *survey_load(uint32_t count);

/* Forget what the request has added to them. With `by_size`, the end of an op is a new path too if
 * no op of that kind and order of size has ended before.
 */
void survey_begin(bool by_size);

/* Whether an event, any from `first` to `last`, or anything else that has this hash is new. It
 * then counts as done. */
bool survey_takes_event(uint32_t event);
bool survey_takes_events(uint32_t first, uint32_t last);
bool survey_takes(uint64_t hash);

/* For the reply. */
const uint64_t *survey_new_paths(uint32_t *count);

#endif
