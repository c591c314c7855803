/* An allocator as a target. crashtest.h has its adapter. Its workloads build a graph of objects,
 * and each recovery is compared with the engine's own copy of that graph. */
#ifndef ALLOCATOR_H
#define ALLOCATOR_H

#include "drive/kind.h"

extern const struct kind allocator_kind;

#endif
