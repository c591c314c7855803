/* Lets `crashtest bench` repeat the paper's recovery experiment, which stops a free just before its
 * commit. The free goes through the log, as the paper's does; PMA_free would skip the log for a
 * small block. */
#include "crashtest_bench.h"
#include "session.h"

enum {
    OBJECT_BYTES = 64
};

void ct_bench_free_uncommitted(ct_ref ref) {
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        abort();
    }
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot.heap, slot.log);
    undolog_pool_push(&transaction, &slot.pool->lists[undolog_class_for(OBJECT_BYTES)], ref);
    undolog_apply(&transaction);
}
