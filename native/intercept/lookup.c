#include "intercept/lookup.h"

#include "base/setup.h"
#include "intercept/interceptors.h"

static const struct interceptor *const tables[] = {
    memory_interceptors, path_interceptors,    descriptor_interceptors, mapping_interceptors,
    lock_interceptors,   thread_interceptors,  malloc_interceptors,     pmem_interceptors,
    signal_interceptors, process_interceptors, processor_interceptors,  transfer_interceptors,
    stream_interceptors,
};

void *interceptor_for(const char *name) {
    void *function = NULL;
    for (size_t table = 0; table < COUNT(tables) && !function; table++) {
        if (!is_attached() || tables[table] != malloc_interceptors) { /* a program is never reset */
            function = interceptor_in(tables[table], name);
        }
    }
    return function;
}
