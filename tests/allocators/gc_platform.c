/* The gc allocator on a simulated platform, which counts write-backs, keeps the lines that were
 * written back as the medium, and can run out of transient memory. The library is included here so
 * that it uses these definitions. */
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

#define PERSIST_H

enum {
    PERSIST_LINE_BYTES = 64
};

static void persist_flush_line(const void *address);
static void persist_fence(void);

static void persist_flush(const void *address, size_t size) {
    const char *line = (const char *)address - (uintptr_t)address % PERSIST_LINE_BYTES;
    for (; line < (const char *)address + size; line += PERSIST_LINE_BYTES) {
        persist_flush_line(line);
    }
}

static void persist(const void *address, size_t size) {
    persist_flush(address, size);
    persist_fence();
}

static bool sync_fails;

static int sync_range(const void *address, size_t size) {
    if (sync_fails) {
        return -1;
    }
    persist_flush(address, size);
    return 0;
}

#define msync(address, size, flags) sync_range(address, size)

static bool out_of_memory;

#define malloc(size) (out_of_memory ? NULL : malloc(size))
#define calloc(count, size) (out_of_memory ? NULL : calloc(count, size))
#define aligned_alloc(alignment, size) (out_of_memory ? NULL : aligned_alloc(alignment, size))
#define realloc(memory, size) (out_of_memory ? NULL : realloc(memory, size))

#include "../../targets/gc/cache.c"
#include "../../targets/gc/check.c"
#include "../../targets/gc/chunk.c"
#include "../../targets/gc/conservative.c"
#include "../../targets/gc/dirty.c"
#include "../../targets/gc/free_list.c"
#include "../../targets/gc/heap.c"
#include "../../targets/gc/inspect.c"
#include "../../targets/gc/log.c"
#include "../../targets/gc/makalu.c"
#include "../../targets/gc/mark.c"
#include "../../targets/gc/object.c"
#include "../../targets/gc/rebuild.c"
#include "../../targets/gc/region.c"
#include "../../targets/gc/roots.c"
#include "../../targets/gc/session.c"
#include "../../targets/gc/size_class.c"

#undef malloc
#undef calloc
#undef aligned_alloc
#undef realloc

#include "gc_support.h"

static size_t flushes;
static size_t fences;
static size_t unfenced_flushes;
static char medium[MIB];
static size_t fence_to_copy_at;
static char copy_at_fence[MIB];

static void persist_flush_line(const void *address) {
    size_t offset = (size_t)((const char *)address - region);
    offset -= offset % PERSIST_LINE_BYTES;
    EXPECT(offset < sizeof medium);
    memcpy(medium + offset, region + offset, PERSIST_LINE_BYTES);
    flushes++;
    unfenced_flushes++;
}

static void persist_fence(void) {
    unfenced_flushes = 0;
    if (++fences == fence_to_copy_at) {
        memcpy(copy_at_fence, region, sizeof copy_at_fence);
    }
}

static void lose_power(void) {
    memcpy(region, medium, sizeof medium);
}

static void free_lists_flush_nothing(void) {
    static const size_t sizes[] = {1, 24, 64, 400, 401, 1024};
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(sizes); index++) {
        size_t before_refill = flushes;
        void *object = MAK_malloc(sizes[index]);
        EXPECT(flushes > before_refill);
        size_t after_refill = flushes + fences;
        for (size_t count = 1; count < BLOCK / MAK_usable_size(object); count++) {
            object = MAK_malloc(sizes[index]);
        }
        MAK_free(object);
        EXPECT(MAK_calloc(1, sizes[index]) == object);
        EXPECT(flushes + fences == after_refill);
    }
}

static void a_close_writes_back_lazy_metadata(void) {
    void *objects[180];
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(objects); index++) {
        objects[index] = MAK_malloc(index % 4 < 2 ? BLOCK / 2 : 2 * BLOCK - 1);
        EXPECT(objects[index] != NULL);
        MAK_set_root((unsigned)index, objects[index]);
    }
    for (size_t index = 0; index < COUNT(objects); index += 2) {
        MAK_set_root((unsigned)index, NULL);
        MAK_free(objects[index]);
    }
    MAK_close();
    lose_power();
    reopen();
    EXPECT(allocated_objects() == COUNT(objects) / 2);
    MAK_set_root(1, NULL);
    EXPECT(survivors_of_a_crash() == COUNT(objects) / 2 - 1);
    MAK_close();
    lose_power();
    reopen();
    EXPECT(allocated_objects() == COUNT(objects) / 2 - 1);
}

enum {
    BURST_BLOCKS = 40,
    BURST_OBJECT_BYTES = 64,
    BURST_OBJECTS = BURST_BLOCKS * BLOCK / BURST_OBJECT_BYTES
};

static void *burst[BURST_OBJECTS];

static void allocate_burst(size_t count) {
    for (size_t index = 0; index < count; index++) {
        burst[index] = MAK_malloc(BURST_OBJECT_BYTES);
        EXPECT(burst[index] != NULL);
    }
}

static void free_burst(void) {
    for (size_t index = 0; index < BURST_OBJECTS; index++) {
        MAK_free(burst[index]);
    }
    mak_cache_drain_own();
}

static void idle_blocks_are_reused_without_the_log(void) {
    start_heap(MIB);
    allocate_burst(BURST_OBJECTS);
    uint64_t log_version = mak_heap.base->log_version;
    free_burst();
    for (size_t block = 0; block < BURST_BLOCKS; block++) {
        persist_flush_line(mak_header_of_block(block)); /* an eviction, with no marks */
    }
    allocate_burst(BURST_OBJECTS / 2);
    expect_valid();
    EXPECT(mak_heap.base->log_version == log_version);
    MAK_close();
    lose_power();
    reopen();
    EXPECT(allocated_objects() == BURST_OBJECTS / 2);
}

static void idle_blocks_are_freed_before_a_chunk_is_cut(void) {
    start_heap(MIB);
    allocate_burst(BURST_OBJECTS);
    free_burst();
    EXPECT(MAK_malloc(BLOCK) == burst[0]);
    EXPECT(mak_size_class_for(BURST_OBJECT_BYTES, MAK_FIRST_ARENA)->idle_list == MAK_NO_HEADER);
    expect_valid();
}

/* A fence waits only for its own thread's write-backs, and any call may be a thread's last. */
static void no_call_leaves_a_write_back_unfenced(void) {
    start_heap(MIB);
    allocate_burst(BURST_OBJECTS);
    free_burst();
    size_t before_reuse = flushes;
    for (size_t index = 0; index < BURST_OBJECTS; index++) {
        EXPECT(MAK_malloc(BURST_OBJECT_BYTES) != NULL);
        EXPECT(unfenced_flushes == 0);
    }
    EXPECT(flushes > before_reuse);
    MAK_close();
    EXPECT(unfenced_flushes == 0);
}

/* Expansion, splitting, and coalescing with both neighbours. */
static void change_the_core(void) {
    void *objects[] = {MAK_malloc(BLOCK), MAK_malloc(20 * BLOCK), MAK_malloc(BLOCK)};
    MAK_free(objects[0]);
    MAK_free(objects[2]);
    MAK_free(objects[1]);
}

static void the_log_undoes_an_unfinished_update(void) {
    size_t rollbacks = 0;
    start_heap(MIB);
    change_the_core();
    size_t last_fence = fences;
    size_t capacity = largest_allocation();
    for (size_t fence = 2; fence <= last_fence; fence++) {
        MAK_close();
        memset(region, 0, region_bytes);
        fences = 0;
        fence_to_copy_at = fence;
        EXPECT(MAK_start(region, region_bytes) == MAK_OK);
        change_the_core();
        MAK_close();
        memcpy(region, copy_at_fence, region_bytes);
        const struct mak_base *base = (const struct mak_base *)region;
        rollbacks += base->log[0].version == base->log_version ? 1 : 0;
        EXPECT(recover().live_objects == 0 && largest_allocation() == capacity);
    }
    EXPECT(rollbacks > 0);
}

static void recovery_makes_a_killed_process_durable(void) {
    start_heap(MIB);
    void **parent = MAK_calloc(1, 16);
    parent[0] = MAK_calloc(1, 2 * BLOCK);
    persist(parent, 16);
    MAK_set_root(0, parent);
    parent[0] = NULL; /* killed before the write-back */
    EXPECT(survivors_of_a_crash() == 1);
    MAK_close();
    lose_power();
    EXPECT(parent[0] == NULL);
    sync_fails = true;
    EXPECT(MAK_start_off(region, region_bytes) == MAK_NOT_SYNCED);
    sync_fails = false;
    EXPECT(recover().live_objects == 1);
}

static void online_calls_survive_without_transient_memory(void) {
    start_heap(MIB);
    void *object = MAK_malloc(16);
    reopen();
    out_of_memory = true;
    EXPECT(MAK_malloc(16) == NULL && MAK_malloc(1000) == NULL);
    MAK_free(object);
    EXPECT(allocated_objects() == 0);
    out_of_memory = false;
    EXPECT(MAK_malloc(16) != NULL);
    out_of_memory = true;
    EXPECT(MAK_walk(count_object, NULL) == MAK_NO_MEMORY);
    EXPECT(strstr(MAK_check(), "no memory") != NULL);
    MAK_close();
    EXPECT(MAK_restart(region, region_bytes) == MAK_NO_MEMORY);
    out_of_memory = false;
    reopen();
    EXPECT(allocated_objects() == 1);
}

static void a_collection_without_memory_frees_nothing_live(void) {
    static const unsigned counts[] = {1, MAK_ROOTS};
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(counts); index++) {
        for (unsigned root = 0; root < counts[index]; root++) {
            void **parent = MAK_calloc(1, 16);
            parent[0] = MAK_calloc(1, 32);
            MAK_set_root(root, parent);
        }
        MAK_close();
        EXPECT(MAK_start_off(region, region_bytes) == MAK_OK);
        out_of_memory = true;
        EXPECT(MAK_collect(NULL) == MAK_NO_MEMORY);
        out_of_memory = false;
        EXPECT(MAK_restart(region, region_bytes) == MAK_NEEDS_RECOVERY);
        EXPECT(recover().live_objects == 2 * counts[index]);
    }
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(free_lists_flush_nothing),
        TEST_CASE(a_close_writes_back_lazy_metadata),
        TEST_CASE(idle_blocks_are_reused_without_the_log),
        TEST_CASE(idle_blocks_are_freed_before_a_chunk_is_cut),
        TEST_CASE(no_call_leaves_a_write_back_unfenced),
        TEST_CASE(the_log_undoes_an_unfinished_update),
        TEST_CASE(recovery_makes_a_killed_process_durable),
        TEST_CASE(online_calls_survive_without_transient_memory),
        TEST_CASE(a_collection_without_memory_frees_nothing_live),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
