/* What `crashtest bench` can use beyond crashtest.h. All of it is optional, and belongs in the
 * files that the manifest lists under `bench_sources`, which no crash test links. */
#ifndef CRASHTEST_BENCH_H
#define CRASHTEST_BENCH_H

#include "crashtest.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A pair: one failure-atomic allocation or free outside any transaction, for a target that has a
 * cheaper way to do that. Default: ct_alloc or ct_free, as a step of its own. */
ct_ref ct_bench_alloc(size_t size);
void ct_bench_free(ct_ref ref);

/* Free a 64-byte object in a transaction, and return just before its commit, so that recovery has
 * to roll it back. Up to 512 threads do so, one after another, and all live until the kill. */
void ct_bench_free_uncommitted(ct_ref ref);

#ifdef __cplusplus
}
#endif

#endif
