/* The hooks: functions that the target calls before each load and store. The compiler puts the
 * calls in for -fsanitize=thread, and the engine defines the functions in place of that sanitizer.
 */
#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "intercept/imports.h"
#include "record/hook_filter.h"
#include "record/recorder.h"

#define CALLER __builtin_return_address(0)

static __attribute__((noinline)) void on_load(const void *address, size_t size) {
    scheduler_load();
    access_read(address, size);
}

static __attribute__((noinline)) void on_store(void *address, size_t size, const void *code) {
    scheduler_point();
    access_write(address, size, STORE_PLAIN, code);
}

static __attribute__((noinline)) void on_update(void *address, size_t size, const void *code) {
    scheduler_point();
    access_update(address, size, STORE_PLAIN, code);
}

/* The rewriter turns the store hooks of a file that has bit-fields into the `update` ones: there a
 * store may keep some of the bytes that its hook names. */
#define DEFINE_HOOKS(prefix, size)                                                                 \
    EXPORT void __tsan_##prefix##read##size(const void *address) {                                 \
        if (__builtin_expect(hook_wants_load(address), false)) {                                   \
            on_load(address, size);                                                                \
        }                                                                                          \
    }                                                                                              \
    EXPORT void __tsan_##prefix##write##size(void *address) {                                      \
        if (hook_wants_store(address)) {                                                           \
            on_store(address, size, CALLER);                                                       \
        }                                                                                          \
    }                                                                                              \
    EXPORT void __tsan_##prefix##update##size(void *address) {                                     \
        if (hook_wants_store(address)) {                                                           \
            on_update(address, size, CALLER);                                                      \
        }                                                                                          \
    }

DEFINE_HOOKS(, 1)
DEFINE_HOOKS(, 2)
DEFINE_HOOKS(, 4)
DEFINE_HOOKS(, 8)
DEFINE_HOOKS(, 16)
DEFINE_HOOKS(unaligned_, 2)
DEFINE_HOOKS(unaligned_, 4)
DEFINE_HOOKS(unaligned_, 8)
DEFINE_HOOKS(unaligned_, 16)

EXPORT void __tsan_read_range(const void *address, size_t size) {
    on_load(address, size);
}

/* The assignment of a struct, which the compiler may carry out in any order, or leave to memcpy. */
EXPORT void __tsan_write_range(void *address, size_t size) {
    scheduler_point();
    access_write(address, size, STORE_COPY, CALLER);
}

EXPORT void __tsan_update_range(void *address, size_t size) {
    scheduler_point();
    access_update(address, size, STORE_COPY, CALLER);
}

EXPORT void __tsan_vptr_read(void **address) {
    on_load(address, sizeof *address);
}

EXPORT void __tsan_vptr_update(void **address, void *value) {
    (void)value;
    on_store(address, sizeof *address, CALLER);
}

/* Newer versions of clang call these in place of libc's. */
EXPORT void *__tsan_memcpy(void *to, const void *from, size_t size) {
    return access_copy(to, from, size);
}

EXPORT void *__tsan_memmove(void *to, const void *from, size_t size) {
    return access_copy(to, from, size);
}

EXPORT void *__tsan_memset(void *to, int byte, size_t size) {
    return access_fill(to, byte, size);
}

/* Each instrumented file calls this before any constructor of its own. */
EXPORT void __tsan_init(void) {
    imports_adopt_new();
}

/* Call paths come from frame pointers, and the sanitizer's annotations mean nothing here. */
static void ignore(void) {
}

#define IGNORED(name) EXPORT void name(void) __attribute__((alias("ignore")))

IGNORED(__tsan_func_entry);
IGNORED(__tsan_func_exit);
IGNORED(__tsan_acquire);
IGNORED(__tsan_release);
IGNORED(__tsan_ignore_thread_begin);
IGNORED(__tsan_ignore_thread_end);
IGNORED(__tsan_atomic_signal_fence);
