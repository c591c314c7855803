/* An interceptor is the engine's stand-in for a library function, which the target calls in place
 * of the real one. Each file of them has a constant table, which ends with NULL. */
#ifndef INTERCEPTORS_H
#define INTERCEPTORS_H

#include "base/base.h"
#include <string.h>

struct interceptor {
    const char *name;
    void *function;
};

extern const struct interceptor atomic_interceptors[];
extern const struct interceptor memory_interceptors[];
extern const struct interceptor path_interceptors[];
extern const struct interceptor descriptor_interceptors[];
extern const struct interceptor mapping_interceptors[];
extern const struct interceptor lock_interceptors[];
extern const struct interceptor thread_interceptors[];
extern const struct interceptor malloc_interceptors[];
extern const struct interceptor signal_interceptors[];
extern const struct interceptor process_interceptors[];
extern const struct interceptor syscall_interceptors[];
extern const struct interceptor pmem_interceptors[];

/* The function of that name in a table, or NULL. */
static inline void *interceptor_in(const struct interceptor *table, const char *name) {
    while (table->name && strcmp(table->name, name) != 0) {
        table++;
    }
    return table->function;
}

#endif
