/* Follows the calls that create, rename or remove a name, or change a mode.
 *
 * The functions are called as those in data_calls.h are. They look at what each name stands for
 * before the call and after it, so they need not know what the call does. */
#ifndef TRACER_NAME_CALLS_H
#define TRACER_NAME_CALLS_H

#include "threads.h"

/* With this added to `place`, the argument before the path is the directory that it starts from. */
enum {
    FROM_DIRECTORY = 8
};

bool on_open(const struct call *call, int place);
bool on_create(const struct call *call, int place);
bool on_name(const struct call *call, int place);
bool on_rename(const struct call *call, int place);
bool on_chmod(const struct call *call, int place);

#endif
