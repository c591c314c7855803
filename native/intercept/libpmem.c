/* Stand-ins for libpmem's functions. Its own flush instructions have no hooks, so each call is
 * reported as the write-backs and fences that it stands for. */
#include "emulate/access.h"
#include "emulate/mappings.h"
#include "emulate/scheduler.h"
#include "intercept/interceptors.h"
#include <sys/mman.h>
#include <unistd.h>

enum {
    PMEM_F_MEM_NODRAIN = 1 << 0,
    PMEM_F_MEM_NOFLUSH = 1 << 5
};

static void on_flush(const void *address, size_t size) {
    scheduler_point();
    access_flush(EVENT_CLWB, address, size);
}

static int on_drain(void) {
    scheduler_point();
    access_fence(false);
    return 0;
}

static int on_persist(const void *address, size_t size) {
    on_flush(address, size);
    return on_drain();
}

static int on_msync(void *address, size_t size) {
    size_t lead = (uintptr_t)address % getpagesize();
    return access_msync((char *)address - lead, size + lead, MS_SYNC);
}

/* Where the heap is not in persistent memory, libpmem syncs the range. */
static int on_deep_drain(void *address, size_t size) {
    on_drain();
    return mappings_are_over_page_cache() && size ? on_msync(address, size) : 0;
}

static int on_deep_persist(void *address, size_t size) {
    on_flush(address, size);
    return on_deep_drain(address, size);
}

static void *finish(void *to, size_t size, unsigned flags) {
    if (!(flags & PMEM_F_MEM_NOFLUSH)) {
        on_flush(to, size);
    }
    if (!(flags & (PMEM_F_MEM_NOFLUSH | PMEM_F_MEM_NODRAIN))) {
        on_drain();
    }
    return to;
}

static void *on_copy(void *to, const void *from, size_t size, unsigned flags) {
    return finish(access_copy(to, from, size), size, flags);
}

static void *on_copy_persist(void *to, const void *from, size_t size) {
    return on_copy(to, from, size, 0);
}

static void *on_copy_nodrain(void *to, const void *from, size_t size) {
    return on_copy(to, from, size, PMEM_F_MEM_NODRAIN);
}

static void *on_fill(void *to, int byte, size_t size, unsigned flags) {
    return finish(access_fill(to, byte, size), size, flags);
}

static void *on_fill_persist(void *to, int byte, size_t size) {
    return on_fill(to, byte, size, 0);
}

static void *on_fill_nodrain(void *to, int byte, size_t size) {
    return on_fill(to, byte, size, PMEM_F_MEM_NODRAIN);
}

static int on_is_pmem(void) {
    return !mappings_are_over_page_cache();
}

/* The model's caches are volatile, whatever this machine's are. */
static int on_has_auto_flush(void) {
    return 0;
}

const struct interceptor pmem_interceptors[] = {
    {"pmem_flush", on_flush},
    {"pmem_deep_flush", on_flush},
    {"pmem_drain", on_drain},
    {"pmem_deep_drain", on_deep_drain},
    {"pmem_persist", on_persist},
    {"pmem_deep_persist", on_deep_persist},
    {"pmem_msync", on_msync},
    {"pmem_memcpy", on_copy},
    {"pmem_memmove", on_copy},
    {"pmem_memcpy_persist", on_copy_persist},
    {"pmem_memmove_persist", on_copy_persist},
    {"pmem_memcpy_nodrain", on_copy_nodrain},
    {"pmem_memmove_nodrain", on_copy_nodrain},
    {"pmem_memset", on_fill},
    {"pmem_memset_persist", on_fill_persist},
    {"pmem_memset_nodrain", on_fill_nodrain},
    {"pmem_is_pmem", on_is_pmem},
    {"pmem_has_auto_flush", on_has_auto_flush},
    {NULL, NULL},
};
