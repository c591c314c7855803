/* A persistent data structure as a target. crashtest_structure.h has its adapter. Each recovery
 * must show contents that a run without a crash passes through: see oracle/structure_states.h. */
#ifndef STRUCTURE_H
#define STRUCTURE_H

#include "drive/kind.h"

extern const struct kind structure_kind;

void structure_init(void);

#endif
