/* Atomic operations: the sanitizer's hooks, which must also perform them, and libatomic's calls.
 *
 * Every read-modify-write and every sequentially consistent store is a locked instruction, and so
 * a fence.
 */
#include "emulate/access.h"
#include "emulate/scheduler.h"
#include "intercept/interceptors.h"
#include "record/recorder.h"
#include <string.h>

#define CALLER __builtin_return_address(0)

typedef unsigned __int128 uint128_t;

static void before_load(const void *address, size_t size) {
    scheduler_point();
    access_read(address, size);
}

static void before_store(void *address, size_t size, int order, const void *code) {
    scheduler_point();
    scheduler_release();
    if (order == __ATOMIC_SEQ_CST) {
        access_fence(true);
    }
    access_write(address, size, STORE_ATOMIC, code);
}

#define DEFINE_UPDATE(bits, name, result)                                                          \
    EXPORT uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t *address,                    \
                                                       uint##bits##_t value, int order) {          \
        (void)order;                                                                               \
        access_locked(address, sizeof *address, CALLER);                                           \
        for (;;) {                                                                                 \
            uint##bits##_t old = *(volatile uint##bits##_t *)address;                              \
            if (__sync_bool_compare_and_swap(address, old, result)) {                              \
                return old;                                                                        \
            }                                                                                      \
        }                                                                                          \
    }

#define DEFINE_COMPARE_EXCHANGE(bits, name)                                                        \
    EXPORT int __tsan_atomic##bits##_##name(uint##bits##_t *address, uint##bits##_t *expected,     \
                                            uint##bits##_t value) {                                \
        access_read(expected, sizeof *expected);                                                   \
        uint##bits##_t old =                                                                       \
            __tsan_atomic##bits##_compare_exchange_val(address, *expected, value);                 \
        if (old == *expected) {                                                                    \
            return true;                                                                           \
        }                                                                                          \
        access_write(expected, sizeof *expected, STORE_PLAIN, CALLER);                             \
        *expected = old;                                                                           \
        return false;                                                                              \
    }

#define DEFINE_ATOMICS(bits)                                                                       \
    EXPORT uint##bits##_t __tsan_atomic##bits##_load(uint##bits##_t *address) {                    \
        before_load(address, sizeof *address);                                                     \
        return load##bits(address);                                                                \
    }                                                                                              \
    EXPORT void __tsan_atomic##bits##_store(uint##bits##_t *address, uint##bits##_t value,         \
                                            int order) {                                           \
        before_store(address, sizeof *address, order, CALLER);                                     \
        while (                                                                                    \
            !__sync_bool_compare_and_swap(address, *(volatile uint##bits##_t *)address, value)) {  \
        }                                                                                          \
    }                                                                                              \
    EXPORT uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(                              \
        uint##bits##_t *address, uint##bits##_t expected, uint##bits##_t value) {                  \
        access_locked(address, sizeof *address, CALLER);                                           \
        return __sync_val_compare_and_swap(address, expected, value);                              \
    }                                                                                              \
    DEFINE_COMPARE_EXCHANGE(bits, compare_exchange_strong)                                         \
    DEFINE_COMPARE_EXCHANGE(bits, compare_exchange_weak)                                           \
    DEFINE_UPDATE(bits, exchange, value)                                                           \
    DEFINE_UPDATE(bits, fetch_add, old + value)                                                    \
    DEFINE_UPDATE(bits, fetch_sub, old - value)                                                    \
    DEFINE_UPDATE(bits, fetch_and, old &value)                                                     \
    DEFINE_UPDATE(bits, fetch_or, old | value)                                                     \
    DEFINE_UPDATE(bits, fetch_xor, old ^ value)                                                    \
    DEFINE_UPDATE(bits, fetch_nand, ~(old & value))

#define load8(address) __atomic_load_n(address, __ATOMIC_SEQ_CST)
#define load16 load8
#define load32 load8
#define load64 load8

/* A compare-and-swap is the only atomic 16-byte load, but it needs the page to be writable. */
static uint128_t load128(uint128_t *address) {
    return scheduler_is_off() ? __sync_val_compare_and_swap(address, 0, 0) : *address;
}

DEFINE_ATOMICS(8)
DEFINE_ATOMICS(16)
DEFINE_ATOMICS(32)
DEFINE_ATOMICS(64)
DEFINE_ATOMICS(128)

EXPORT void __tsan_atomic_thread_fence(int order) {
    scheduler_point();
    if (order == __ATOMIC_SEQ_CST) {
        access_fence(false);
    }
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
}

/* libatomic's calls for any size. One lock makes them atomic among freely running threads. */
static pthread_mutex_t generic_lock = PTHREAD_MUTEX_INITIALIZER;

static void locked_copy(void *to, const void *from, size_t size) {
    pthread_mutex_lock(&generic_lock);
    memcpy(to, from, size);
    pthread_mutex_unlock(&generic_lock);
}

static void generic_load(size_t size, const void *address, void *result) {
    before_load(address, size);
    access_write(result, size, STORE_PLAIN, CALLER);
    locked_copy(result, address, size);
}

static void generic_store(size_t size, void *address, const void *value, int order) {
    before_store(address, size, order, CALLER);
    access_read(value, size);
    locked_copy(address, value, size);
}

static bool generic_compare_exchange(size_t size, void *address, void *expected,
                                     const void *value) {
    access_read(expected, size);
    access_read(value, size);
    access_locked(address, size, CALLER);
    pthread_mutex_lock(&generic_lock);
    bool equal = memcmp(address, expected, size) == 0;
    if (!equal) {
        access_write(expected, size, STORE_PLAIN, CALLER);
    }
    memcpy(equal ? address : expected, equal ? value : address, size);
    pthread_mutex_unlock(&generic_lock);
    return equal;
}

static void generic_exchange(size_t size, void *address, const void *value, void *result) {
    char wanted[size];
    memcpy(wanted, value, size);
    generic_load(size, address, result);
    while (!generic_compare_exchange(size, address, result, wanted)) {
    }
}

const struct interceptor atomic_interceptors[] = {
    {"__atomic_load", generic_load},
    {"__atomic_store", generic_store},
    {"__atomic_exchange", generic_exchange},
    {"__atomic_compare_exchange", generic_compare_exchange},
    {"__atomic_load_16", __tsan_atomic128_load},
    {"__atomic_store_16", __tsan_atomic128_store},
    {"__atomic_exchange_16", __tsan_atomic128_exchange},
    {"__atomic_compare_exchange_16", __tsan_atomic128_compare_exchange_strong},
    {"__sync_val_compare_and_swap_16", __tsan_atomic128_compare_exchange_val},
    {NULL, NULL},
};
