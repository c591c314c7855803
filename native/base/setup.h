/* What Python says about the target when it starts the worker. It never changes afterwards. */
#ifndef SETUP_H
#define SETUP_H

#include "base/base.h"

/* A process is `attached` if it is a program under `crashtest exec`: see intercept/attach.h. */
void setup_init(const struct setup *given, bool attached);

const struct setup *setup(void);
bool is_attached(void);

#endif
