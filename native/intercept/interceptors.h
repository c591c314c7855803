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

extern const struct interceptor memory_interceptors[];
extern const struct interceptor path_interceptors[];
extern const struct interceptor descriptor_interceptors[];
extern const struct interceptor mapping_interceptors[];
extern const struct interceptor lock_interceptors[];
extern const struct interceptor thread_interceptors[];
extern const struct interceptor malloc_interceptors[];
extern const struct interceptor signal_interceptors[];
extern const struct interceptor process_interceptors[];
extern const struct interceptor processor_interceptors[];
extern const struct interceptor transfer_interceptors[];
extern const struct interceptor stream_interceptors[];
extern const struct interceptor pmem_interceptors[];

/* The function of that name in a table, or NULL. */
static inline void *interceptor_in(const struct interceptor *table, const char *name) {
    while (table->name && strcmp(table->name, name) != 0) {
        table++;
    }
    return table->function;
}

/* The check that a function's _chk variant makes. */
static inline void require_room(size_t size, size_t room) {
    extern _Noreturn void __chk_fail(void);
    if (size > room) {
        __chk_fail();
    }
}

#endif
