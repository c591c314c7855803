/* libpmem runs its own code. Only one question about the machine is answered for it. */
#include "intercept/interceptors.h"

/* The model's caches are volatile, whatever this machine's are. */
static int on_has_auto_flush(void) {
    return 0;
}

const struct interceptor pmem_interceptors[] = {
    {"pmem_has_auto_flush", on_has_auto_flush},
    {NULL, NULL},
};
