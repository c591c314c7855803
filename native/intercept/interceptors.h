/* The library functions that a target gets the engine's version of. Each table ends with NULL. */
#ifndef INTERCEPTORS_H
#define INTERCEPTORS_H

#include "base/base.h"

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
extern const struct interceptor processor_interceptors[];
extern const struct interceptor pmem_interceptors[];

/* The engine's version of a function, or NULL. */
void *interceptor_for(const char *name);

/* Whether a function changes nothing that outlives a recovery, and reads nothing from the heap
 * that could steer one. */
bool is_harmless(const char *name);

/* Bracket a call that may create, resize, rename or remove one of the heap's files. */
void before_file_change(void);
void after_file_change(void);

/* Whether the target has used the heap's directory at all. */
extern bool heap_directory_used;

/* Put back what the target did to thread-specific data, and with malloc. */
void thread_keys_reset(void);
void malloc_init(void);
void malloc_use_huge_pages(void);
void malloc_save(void);
void malloc_reset(void);

/* After malloc_reset: make what is free zero again, as it is in a new process. */
void malloc_wipe(void);

#endif
