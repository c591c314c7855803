/* For `crashtest bench`. The adapter of pmemobj-atomic enlarges every object to make room for
 * references. A bare object holds none, so here it has the size that was asked for. */
#include "../pool.h"
#include "crashtest_bench.h"

ct_ref ct_bench_alloc(size_t size) {
    PMEMoid oid;
    return pmemobj_alloc(pool, &oid, size, 0, NULL, NULL) == 0 ? oid.off : 0;
}

void ct_bench_free(ct_ref ref) {
    ct_free(ref);
}
