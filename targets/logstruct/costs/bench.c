/* Helps `crashtest bench`: gives the heap its default options, and leaves a transaction open so
 * that its recovery can be timed. */
#include "../logstruct.h"
#include "crashtest_bench.h"

/* The defaults, in place of the eager cleaning that suits a crash test. */
const struct ls_options *adapter_options(void) {
    return NULL;
}

void ct_bench_free_uncommitted(ct_ref ref) {
    ct_begin();
    ct_free(ref);
}
