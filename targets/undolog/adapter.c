/* Connects the undo-log allocator to crashtest, together with adapter_shared.c. */
#include "adapter_shared.h"

int ct_open(const char *dir, size_t size) {
    return adapter_open(PMA_start, dir, size);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    return PMA_malloc(refs > 0 ? adapter_whole_words(size) : size);
}

void ct_free(ct_ref ref) {
    adapter_require(PMA_free(ref), "PMA_free");
}

void ct_set_root(ct_ref ref) {
    PMA_setRoot(ref);
}

const char *ct_check(void) {
    return PMA_check();
}
