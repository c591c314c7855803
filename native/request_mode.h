/* Decides what a request's fault and options mean, and hands each layer only its own part of that.
 * No layer looks at the request itself. */
#ifndef REQUEST_MODE_H
#define REQUEST_MODE_H

#include "explore/exploration.h"
#include "explore/replay.h"

/* Set up the layers that record and judge. `dropped` is the request's list of sites. */
void request_mode_apply(const struct request *request, const struct site *dropped);

struct exploration request_mode_exploration(const struct request *request);
struct replay request_mode_replay(const struct request *request, const struct given_crash *crashes);

#endif
