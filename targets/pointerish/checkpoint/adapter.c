/* crashtest's adapter for the allocator with checkpoints, together with adapter_shared.c. */
#include <stdio.h>
#include <stdlib.h>

#include "crashtest.h"
#include "pma_checkpoint.h"

static void require(int result) {
    if (result != 0) {
        perror("pma_checkpoint");
        abort();
    }
}

int ct_open(const char *dir, size_t size) {
    return pma_checkpoint_open(dir, size);
}

void ct_close(void) {
    require(pma_checkpoint_close());
}

void ct_checkpoint(void) {
    require(pma_checkpoint());
}

ct_ref ct_realloc(ct_ref ref, size_t size) {
    return (ct_ref)pma_realloc((void *)ref, size);
}
