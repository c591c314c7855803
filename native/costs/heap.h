/* The adapter, with the defaults that crashtest.h gives for what it leaves out. The linker settles
 * which functions exist, so each call is direct. */
#ifndef COSTS_HEAP_H
#define COSTS_HEAP_H

#include <string.h>

#include "costs.h"
#include "crashtest_bench.h"
#include "persist.h"

#pragma weak ct_addr
#pragma weak ct_walk
#pragma weak ct_check
#pragma weak ct_begin
#pragma weak ct_commit
#pragma weak ct_read
#pragma weak ct_write
#pragma weak ct_checkpoint
#pragma weak ct_alloc_into
#pragma weak ct_free_from
#pragma weak ct_bench_alloc
#pragma weak ct_bench_free
#pragma weak ct_bench_free_uncommitted

static inline void heap_open(void) {
    int error = ct_open(costs_settings()->directory, costs_settings()->heap_bytes);
    if (error != 0) {
        costs_fail("ct_open returned %d", error);
    }
}

static inline void heap_begin(void) {
    if (ct_begin) {
        ct_begin();
    }
}

static inline void heap_commit(void) {
    if (ct_commit) {
        ct_commit();
    }
}

static inline void heap_checkpoint(void) {
    if (ct_checkpoint) {
        ct_checkpoint();
    }
}

static inline char *heap_address(ct_ref ref) {
    return ct_addr ? ct_addr(ref) : (void *)(uintptr_t)ref;
}

static inline ct_ref heap_read_ref(ct_ref holder, size_t slot) {
    ct_ref ref;
    if (ct_read) {
        ct_read(holder, slot * sizeof ref, &ref, sizeof ref);
    } else {
        memcpy(&ref, heap_address(holder) + slot * sizeof ref, sizeof ref);
    }
    return ref;
}

static inline void heap_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    if (ct_write) {
        ct_write(ref, offset, from, size);
        return;
    }
    char *start = memcpy(heap_address(ref) + offset, from, size);
    if (!ct_checkpoint) {
        persist(start, size);
    }
}

static inline ct_ref heap_expect_room(ct_ref ref) {
    if (ref == 0) {
        costs_fail("an allocation was refused in a heap of %zu bytes",
                   (size_t)costs_settings()->heap_bytes);
    }
    return ref;
}

/* An allocation and nothing else, which must succeed. */
static inline ct_ref heap_bare_alloc(size_t size) {
    if (ct_bench_alloc) {
        return heap_expect_room(ct_bench_alloc(size));
    }
    heap_begin();
    ct_ref ref = ct_alloc(size, 0);
    heap_commit();
    return heap_expect_room(ref);
}

static inline void heap_bare_free(ct_ref ref) {
    if (ct_bench_free) {
        ct_bench_free(ref);
        return;
    }
    heap_begin();
    ct_free(ref);
    heap_commit();
}

/* Within a step: allocate an object and write all of it. Its first reference, if it has any, is
 * `first`, and the others are null. Returns 0 if the heap is full. For one thread at a time. */
ct_ref costs_new_object(size_t size, unsigned refs, ct_ref first);

/* The same with ct_alloc_into, which links it from the first word of `holder`, or from the root if
 * that is 0. It has one reference, which is null. */
ct_ref costs_new_object_into(ct_ref holder, size_t size);

#endif
