/* Connects the undo-log allocator's transactions to crashtest, together with adapter_shared.c. */
#include "adapter_shared.h"
#include "undolog_tx.h"

int ct_open(const char *dir, size_t size) {
    return adapter_open(PMA_txStart, dir, size);
}

void ct_begin(void) {
    adapter_require(PMA_txBegin(), "PMA_txBegin");
}

void ct_commit(void) {
    adapter_require(PMA_txCommit(), "PMA_txCommit");
}

void ct_abort(void) {
    adapter_require(PMA_txAbort(), "PMA_txAbort");
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    return PMA_txMalloc(refs > 0 ? adapter_whole_words(size) : size);
}

ct_ref ct_realloc(ct_ref ref, size_t size) {
    return PMA_txRealloc(ref, adapter_whole_words(size));
}

void ct_free(ct_ref ref) {
    adapter_require(PMA_txFree(ref), "PMA_txFree");
}

void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    adapter_require(PMA_txWrite(ref + offset, from, size), "PMA_txWrite");
}

void ct_set_root(ct_ref ref) {
    adapter_require(PMA_txSetRoot(ref), "PMA_txSetRoot");
}

const char *ct_check(void) {
    return PMA_txCheck();
}
