/* The gc allocator online, through its public interface alone. */
#include <errno.h>
#include <sys/stat.h>

#include "gc_support.h"

static void sizes_round_up_to_granules(void) {
    static const size_t sizes[] = {0, 1, 16, 17, 400, 401, 2048, 2049, 4096, 4097, 100000};
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(sizes); index++) {
        size_t size = sizes[index];
        char *object = MAK_malloc(size);
        EXPECT(object > region && object + size <= region + region_bytes);
        EXPECT((uintptr_t)object % (size > BLOCK / 2 ? BLOCK : 16) == 0);
        EXPECT(MAK_usable_size(object) == (size == 0 ? 16 : (size + 15) / 16 * 16));
    }
    EXPECT(allocated_objects() == COUNT(sizes));
    EXPECT(MAK_malloc(MIB) == NULL && MAK_malloc(SIZE_MAX) == NULL);
    EXPECT(MAK_usable_size(NULL) == 0);
    MAK_free(NULL);
    expect_valid();
}

static void random_use_keeps_contents_and_capacity(void) {
    static unsigned char *objects[600];
    static size_t sizes[COUNT(objects)];
    uint64_t seed = 1;
    size_t live = 0;
    start_heap(4 * MIB);
    size_t capacity = largest_allocation();
    for (unsigned step = 1; step <= 30000; step++) {
        size_t slot = next_random(&seed) % COUNT(objects);
        if (objects[slot] == NULL) {
            sizes[slot] = random_size(&seed);
            objects[slot] = MAK_malloc(sizes[slot]);
            memset(objects[slot], (int)slot, sizes[slot]);
            live++;
        } else {
            EXPECT(objects[slot][0] == (unsigned char)slot);
            EXPECT(memcmp(objects[slot], objects[slot] + 1, sizes[slot] - 1) == 0);
            MAK_free(objects[slot]);
            objects[slot] = NULL;
            live--;
        }
        if (step % 7000 == 0) {
            reopen();
        }
        if (step % 100 == 0) {
            expect_valid();
            EXPECT(allocated_objects() == live);
        }
    }
    for (size_t slot = 0; slot < COUNT(objects); slot++) {
        MAK_free(objects[slot]);
    }
    EXPECT(largest_allocation() == capacity);
}

static void a_full_heap_wastes_no_block(void) {
    static const size_t sizes[] = {16, 400, 416, 2048, BLOCK};
    start_heap(MIB);
    size_t blocks = largest_allocation() / BLOCK;
    EXPECT(blocks >= MIB / BLOCK * 97 / 100);
    for (size_t index = 0; index < COUNT(sizes); index++) {
        void **list = NULL;
        size_t count = 0;
        for (void **object; (object = MAK_malloc(sizes[index])) != NULL; list = object) {
            *object = list;
            count++;
        }
        EXPECT(count == blocks * (BLOCK / sizes[index]));
        expect_valid();
        while (list != NULL) {
            void **next = *list;
            MAK_free(list);
            list = next;
        }
    }
}

static void chunks_coalesce_in_every_order(void) {
    static const int orders[][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2},
                                    {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    start_heap(MIB);
    for (size_t order = 0; order < COUNT(orders); order++) {
        void *objects[4];
        for (size_t index = 0; index < COUNT(objects); index++) {
            objects[index] = MAK_malloc(2 * BLOCK);
        }
        for (size_t index = 0; index < 3; index++) {
            MAK_free(objects[orders[order][index]]);
            expect_valid();
        }
        EXPECT(MAK_malloc(6 * BLOCK) == objects[0]);
        MAK_free(objects[0]);
        MAK_free(objects[3]);
    }
}

static void the_smallest_chunk_that_fits_is_used(void) {
    static const size_t blocks[] = {40, 33, 3, 2};
    void *holes[COUNT(blocks)];
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(blocks); index++) {
        holes[index] = MAK_malloc(blocks[index] * BLOCK);
        EXPECT(MAK_malloc(BLOCK) != NULL);
    }
    for (size_t index = 0; index < COUNT(blocks); index++) {
        MAK_free(holes[index]);
    }
    EXPECT(MAK_malloc(36 * BLOCK) == holes[0]);
    EXPECT(MAK_malloc(2 * BLOCK) == holes[3]);
    EXPECT(MAK_malloc(2 * BLOCK) == holes[2]);
}

static void a_restart_sweeps_partly_used_blocks(void) {
    char *objects[64];
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(objects); index++) {
        objects[index] = MAK_malloc(64);
    }
    MAK_free(objects[40]);
    MAK_free(objects[7]);
    reopen();
    EXPECT(allocated_objects() == 62);
    EXPECT(MAK_malloc(64) == objects[7] && MAK_malloc(64) == objects[40]);
    EXPECT(MAK_malloc(64) == objects[0] + BLOCK);
}

static void truncation_gives_blocks_to_other_sizes(void) {
    char *objects[3 * BLOCK / 64];
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(objects); index++) {
        objects[index] = MAK_malloc(64);
    }
    for (size_t index = 0; index < COUNT(objects); index++) {
        MAK_free(objects[index]);
    }
    EXPECT(MAK_malloc(32) == objects[0]);
    EXPECT(MAK_malloc(64) == objects[COUNT(objects) - 1]);
}

static void calloc_zeroes_and_refuses_overflow(void) {
    static const char zeros[300];
    start_heap(MIB);
    void *dirty = memset(MAK_malloc(sizeof zeros), 0xff, sizeof zeros);
    MAK_free(dirty);
    EXPECT(MAK_calloc(3, 100) == dirty && memcmp(dirty, zeros, sizeof zeros) == 0);
    EXPECT(MAK_calloc(SIZE_MAX / 2 + 2, 2) == NULL && MAK_calloc(2, MIB) == NULL);
}

static void realloc_keeps_contents(void) {
    start_heap(MIB);
    char *text = strcpy(MAK_realloc(NULL, 10), "makalu");
    EXPECT(MAK_realloc(text, 16) == text);
    text = MAK_realloc(MAK_realloc(text, 1000), 20000);
    EXPECT(MAK_realloc(text, MIB) == NULL && MAK_realloc(text, SIZE_MAX) == NULL);
    text = MAK_realloc(text, 7);
    EXPECT(strcmp(text, "makalu") == 0 && MAK_usable_size(text) == 16);
    EXPECT(MAK_realloc(text, 3) == text && strcmp(text, "mak") == 0);
    EXPECT(allocated_objects() == 1);
}

static void *deferred[2];
static size_t deferred_count;

static void defer(void *object) {
    EXPECT(deferred_count < COUNT(deferred));
    deferred[deferred_count++] = object;
}

static void deferred_frees_leave_objects_intact(void) {
    start_heap(MIB);
    char *first = strcpy(MAK_malloc(16), "first");
    char *second = strcpy(MAK_malloc(16), "second");
    MAK_set_free_cb(defer);
    MAK_free(NULL);
    MAK_free(first);
    char *third = MAK_realloc(second, 2);
    EXPECT(deferred[0] == first && deferred[1] == second && allocated_objects() == 3);
    EXPECT(strcmp(first, "first") == 0 && strcmp(second, "second") == 0);
    MAK_safe_free(first);
    MAK_safe_free(second);
    EXPECT(allocated_objects() == 1);
    reopen();
    MAK_free(third);
    EXPECT(allocated_objects() == 0);
}

static void roots_start_null_in_a_dirty_region(void) {
    map_region(MIB);
    memset(region, 0x01, region_bytes);
    EXPECT(MAK_start(region, region_bytes) == MAK_OK);
    void *object = MAK_calloc(1, 8);
    EXPECT(MAK_get_root(0) == NULL);
    EXPECT(MAK_set_root(MAK_ROOTS - 1, object) == MAK_OK && MAK_set_root(3, object) == MAK_OK);
    EXPECT(MAK_set_root(MAK_ROOTS, object) == MAK_BAD_ARGUMENT);
    EXPECT(survivors_of_a_crash() == 1);
    for (unsigned index = 0; index <= MAK_ROOTS; index++) {
        EXPECT(MAK_get_root(index) == (index == 3 || index == MAK_ROOTS - 1 ? object : NULL));
    }
}

static void calls_out_of_phase_are_refused(void) {
    map_region(MIB);
    EXPECT(MAK_restart(region, MIB) == MAK_NO_HEAP && MAK_start_off(region, MIB) == MAK_NO_HEAP);
    EXPECT(MAK_malloc(1) == NULL && MAK_get_root(0) == NULL);
    EXPECT(MAK_set_root(0, NULL) == MAK_WRONG_PHASE && MAK_collect(NULL) == MAK_WRONG_PHASE);
    EXPECT(MAK_start(region, MIB) == MAK_OK);
    EXPECT(MAK_start(region, MIB) == MAK_WRONG_PHASE && MAK_collect(NULL) == MAK_WRONG_PHASE);
    EXPECT(MAK_restart(region, MIB) == MAK_WRONG_PHASE);
    EXPECT(MAK_start_off(region, MIB) == MAK_WRONG_PHASE);
    crash();
    EXPECT(MAK_start(region, MIB) == MAK_HEAP_EXISTS);
    EXPECT(MAK_restart(region, MIB) == MAK_NEEDS_RECOVERY);
    EXPECT(MAK_start_off(region, MIB) == MAK_OK);
    EXPECT(MAK_malloc(1) == NULL && MAK_walk(count_object, NULL) == MAK_WRONG_PHASE);
    EXPECT(MAK_restart(region, MIB) == MAK_WRONG_PHASE);
    MAK_close();
    EXPECT(MAK_restart(region, MIB) == MAK_NEEDS_RECOVERY);
}

static void unfit_regions_are_refused(void) {
    map_region(MIB);
    EXPECT(MAK_start(NULL, MIB) == MAK_BAD_ARGUMENT && MAK_restart(NULL, MIB) == MAK_BAD_ARGUMENT);
    EXPECT(MAK_start(region + 64, MIB - 64) == MAK_BAD_ARGUMENT);
    EXPECT(MAK_start(region, 2 * BLOCK) == MAK_BAD_ARGUMENT);
    EXPECT(MAK_start(region, SIZE_MAX) == MAK_BAD_ARGUMENT);
    EXPECT(MAK_start(region, MIB) == MAK_OK);
    MAK_close();
    EXPECT(MAK_restart(region, MIB / 2) == MAK_BAD_ARGUMENT);
    void *elsewhere = MAK_map_region(path_of("heap"), NULL, MIB);
    EXPECT(MAK_restart(elsewhere, MIB) == MAK_BAD_ARGUMENT);
    EXPECT(MAK_start_off(elsewhere, MIB) == MAK_BAD_ARGUMENT);
    EXPECT(MAK_map_region(path_of("heap"), region, MIB) == NULL && errno == EADDRINUSE);
    EXPECT(MAK_map_region(path_of("heap"), NULL, 2 * MIB) == NULL && errno == EINVAL);
    EXPECT(MAK_map_region(path_of("missing/heap"), NULL, MIB) == NULL && errno == ENOENT);
    MAK_unmap_region(region, MIB);
    EXPECT(MAK_map_region(path_of("heap"), region, MIB) == region);
    EXPECT(MAK_restart(region, MIB) == MAK_OK);
}

static void a_huge_heap_stays_sparse(void) {
    size_t gib = (size_t)KIB * MIB;
    struct stat status;
    start_heap(64 * gib);
    char *huge = MAK_malloc(60 * gib);
    EXPECT(huge != NULL && MAK_usable_size(huge) == 60 * gib);
    EXPECT(MAK_set_root(0, MAK_calloc(1, 100)) == MAK_OK);
    MAK_free(huge);
    MAK_close();
    EXPECT(recover().live_objects == 1);
    EXPECT(stat(path_of("heap"), &status) == 0 && status.st_blocks * 512 < 16 * MIB);
    unlink(path_of("heap"));
}

/* The second free is noticed at the latest when the free lists are drained. */
static void expect_abort_on_free(void *first, void *second) {
    crash();
    pid_t child = fork();
    if (child == 0) {
        recover();
        MAK_free(first);
        MAK_free(second);
        MAK_close();
        _exit(0);
    }
    int status;
    EXPECT(waitpid(child, &status, 0) == child);
    EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    recover();
}

static void bad_frees_abort(void) {
    start_heap(MIB);
    char *small = MAK_calloc(1, 64);
    char *large = MAK_calloc(2, BLOCK);
    MAK_set_root(0, small);
    MAK_set_root(1, large);
    MAK_set_root(2, MAK_calloc(1, 64));
    expect_abort_on_free(NULL, &small);
    expect_abort_on_free(NULL, small + 1);
    expect_abort_on_free(NULL, small + 16);
    expect_abort_on_free(NULL, large + 16);
    expect_abort_on_free(NULL, large + BLOCK);
    expect_abort_on_free(small, small);
    expect_abort_on_free(large, large);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(sizes_round_up_to_granules),
        TEST_CASE(random_use_keeps_contents_and_capacity),
        TEST_CASE(a_full_heap_wastes_no_block),
        TEST_CASE(chunks_coalesce_in_every_order),
        TEST_CASE(the_smallest_chunk_that_fits_is_used),
        TEST_CASE(a_restart_sweeps_partly_used_blocks),
        TEST_CASE(truncation_gives_blocks_to_other_sizes),
        TEST_CASE(calloc_zeroes_and_refuses_overflow),
        TEST_CASE(realloc_keeps_contents),
        TEST_CASE(deferred_frees_leave_objects_intact),
        TEST_CASE(roots_start_null_in_a_dirty_region),
        TEST_CASE(calls_out_of_phase_are_refused),
        TEST_CASE(unfit_regions_are_refused),
        TEST_CASE(a_huge_heap_stays_sparse),
        TEST_CASE(bad_frees_abort),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
