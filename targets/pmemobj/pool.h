/* What the two adapters share: opening the pool, and what to do about errors. */
#ifndef POOL_H
#define POOL_H

#include <libpmemobj.h>

#include "crashtest.h"

extern PMEMobjpool *pool;
extern PMEMoid root;

/* As ct_open. The pool's root object gets `root_bytes`. */
int pool_open(const char *dir, size_t size, size_t root_bytes);

/* Abort with the library's message unless `error` is 0. */
void must(int error);

static inline PMEMoid oid_of(ct_ref ref) {
    return (PMEMoid){root.pool_uuid_lo, ref};
}

#endif
