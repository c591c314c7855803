/* Keeps the keys of what has been tried, so that effort goes to what has not.
 *
 * A key is a hash of a place to crash, or of a path through recovery. A request brings the keys
 * that earlier ones have tried, and its reply has those that it added.
 */
#ifndef NOVELTY_H
#define NOVELTY_H

#include "base/base.h"

void novelty_init(void);

/* For a new request: room for its keys, which the caller fills in. */
uint64_t *novelty_load(uint32_t count);

/* Forget what the request has added to them. */
void novelty_begin(void);

bool novelty_is_new(uint64_t key);

/* Returns whether it was new. */
bool novelty_take(uint64_t key);

/* For the reply. */
const uint64_t *novelty_added(uint32_t *count);

#endif
