/* Tells the collector exactly where an object's references are, from the object's type. */
#ifndef MAK_PRECISE_H
#define MAK_PRECISE_H

#include "../mark.h"
#include "makalu_rel.h"

/* Good until the next call. */
const struct mak_tracer *mak_precise_tracer(MAK_type_callback *describe);

static inline mak_type *mak_type_slot(const void *object, size_t object_bytes) {
    return (mak_type *)((uintptr_t)object + object_bytes - sizeof(mak_type));
}

#endif
