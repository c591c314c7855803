/* libpmem runs its own code. Only its two questions about the machine are answered for it. */
#include "emulate/mappings.h"
#include "intercept/interceptors.h"

static int on_is_pmem(void) {
    return !mappings_are_over_page_cache();
}

/* The model's caches are volatile, whatever this machine's are. */
static int on_has_auto_flush(void) {
    return 0;
}

const struct interceptor pmem_interceptors[] = {
    {"pmem_is_pmem", on_is_pmem},
    {"pmem_has_auto_flush", on_has_auto_flush},
    {NULL, NULL},
};
