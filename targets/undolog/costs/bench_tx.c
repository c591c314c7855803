/* Lets `crashtest bench` leave a transaction of undolog-tx open, to time its recovery. */
#include "crashtest_bench.h"

/* A free is only noted until the commit, so the write is what leaves a record to restore. */
void ct_bench_free_uncommitted(ct_ref ref) {
    ct_ref null = 0;
    ct_begin();
    ct_write(ref, 0, &null, sizeof null);
    ct_free(ref);
}
