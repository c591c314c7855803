/* For `crashtest bench`. The adapter makes each step a transaction, which is more than a bare
 * allocator does. libpmemobj's atomic interface is its way to do just that job. */
#include <libpmemobj.h>

#include "crashtest_bench.h"

static PMEMobjpool *pool(void) {
    return ct_addr(0);
}

static PMEMoid oid_of(ct_ref ref) {
    static _Thread_local uint64_t pool_id;
    if (pool_id == 0) {
        pool_id = pmemobj_oid(ct_addr(ref)).pool_uuid_lo;
    }
    return (PMEMoid){pool_id, ref};
}

ct_ref ct_bench_alloc(size_t size) {
    PMEMoid oid;
    return pmemobj_alloc(pool(), &oid, size, 0, NULL, NULL) == 0 ? oid.off : 0;
}

void ct_bench_free(ct_ref ref) {
    PMEMoid oid = oid_of(ref);
    pmemobj_free(&oid);
}

/* A free reaches the pool only at the commit, so the write is what leaves a log to roll back. */
void ct_bench_free_uncommitted(ct_ref ref) {
    ct_ref null = 0;
    ct_begin();
    ct_write(ref, 0, &null, sizeof null);
    ct_free(ref);
}
