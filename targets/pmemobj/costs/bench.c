/* Lets `crashtest bench` leave a transaction of libpmemobj open, to time its recovery. */
#include "crashtest_bench.h"

/* A free reaches the pool only at the commit, so the write is what leaves a log to roll back. */
void ct_bench_free_uncommitted(ct_ref ref) {
    ct_ref null = 0;
    ct_begin();
    ct_write(ref, 0, &null, sizeof null);
    ct_free(ref);
}
