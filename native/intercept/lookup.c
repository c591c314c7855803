#include "intercept/lookup.h"

#include "base/setup.h"
#include "intercept/interceptors.h"

static const struct interceptor *const tables[] = {
    atomic_interceptors,   memory_interceptors, path_interceptors,    descriptor_interceptors,
    mapping_interceptors,  lock_interceptors,   thread_interceptors,  malloc_interceptors,
    pmem_interceptors,     signal_interceptors, process_interceptors, processor_interceptors,
    transfer_interceptors, stream_interceptors,
};

void *interceptor_for(const char *name) {
    void *function = NULL;
    for (size_t table = 0; table < COUNT(tables) && !function; table++) {
        /* A program is never reset, and nothing else takes SIGSEGV over. */
        if (tables[table] != (is_attached() ? malloc_interceptors : signal_interceptors)) {
            function = interceptor_in(tables[table], name);
        }
    }
    return function;
}
