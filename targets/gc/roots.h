/* Stores the roots, from which a collection starts. They are plain words here: the caller decides
 * whether they are addresses or offsets. */
#ifndef MAK_ROOTS_H
#define MAK_ROOTS_H

#include "layout.h"

enum MAK_status mak_root_store(unsigned index, uint64_t value, enum mak_addressing addressing);

/* 0 for a root that was never set, or that does not exist. */
uint64_t mak_root_load(unsigned index, enum mak_addressing addressing);

#endif
