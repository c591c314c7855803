/* A whole program as a target. Its one op runs the program, and its recovery is the user's checker.
 * Under the faults that lose power, the program gets the engine as a preloaded library: see
 * intercept/attach.h. */
#ifndef PROGRAM_H
#define PROGRAM_H

#include "drive/kind.h"

extern const struct kind program_kind;

#endif
