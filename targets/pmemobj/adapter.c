/* libpmemobj behind crashtest.h. A reference is an offset in the pool, and a step is a
 * transaction. */
#include <errno.h>
#include <string.h>

#include "pool.h"

int ct_open(const char *dir, size_t size) {
    return pool_open(dir, size, sizeof(ct_ref));
}

void ct_begin(void) {
    must(pmemobj_tx_begin(pool, NULL, TX_PARAM_NONE));
    pmemobj_tx_set_failure_behavior(POBJ_TX_FAILURE_RETURN); /* a full pool must not abort it */
}

void ct_commit(void) {
    pmemobj_tx_commit();
    must(pmemobj_tx_end());
}

void ct_abort(void) {
    pmemobj_tx_abort(ECANCELED);
    must(pmemobj_tx_end() != ECANCELED);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    return pmemobj_tx_alloc(size, 0).off;
}

void ct_free(ct_ref ref) {
    must(pmemobj_tx_free(oid_of(ref)));
}

void *ct_addr(ct_ref ref) {
    return (char *)pool + ref;
}

/* pmemobj_tx_realloc aborts the transaction when the pool is full, whatever was asked for. */
ct_ref ct_realloc(ct_ref ref, size_t size) {
    size_t old_size = pmemobj_alloc_usable_size(oid_of(ref));
    ct_ref moved = ct_alloc(size, 0);
    if (moved) {
        memcpy(ct_addr(moved), ct_addr(ref), size < old_size ? size : old_size);
        ct_free(ref);
    }
    return moved;
}

void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    must(pmemobj_tx_add_range(oid_of(ref), offset, size));
    memcpy((char *)ct_addr(ref) + offset, from, size);
}

ct_ref ct_get_root(void) {
    return *(ct_ref *)ct_addr(root.off);
}

void ct_set_root(ct_ref ref) {
    ct_write(root.off, 0, &ref, sizeof ref);
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    for (PMEMoid oid = pmemobj_first(pool); !OID_IS_NULL(oid); oid = pmemobj_next(oid)) {
        visit(oid.off, pmemobj_alloc_usable_size(oid));
    }
}
