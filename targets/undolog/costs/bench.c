/* Lets `crashtest bench` repeat the paper's recovery experiment, which stops a free just before its
 * commit. As in the paper, the free logs the pool's list and nothing else. PMA_free would skip the
 * log for a small block. */
#include "block.h"
#include "crashtest_bench.h"
#include "direct.h"
#include "session.h"

void ct_bench_free_uncommitted(ct_ref ref) {
    struct undolog_slot slot;
    if (!undolog_own_slot(&slot)) {
        abort();
    }
    struct undolog_free_list *list = undolog_list_to_push(&slot, undolog_class_of(slot.heap, ref));
    struct undolog_transaction transaction;
    undolog_begin(&transaction, slot.heap, slot.log);
    undolog_set(&transaction, &list->word, undolog_link_to_list(slot.heap, list, ref));
    undolog_apply(&transaction);
}
