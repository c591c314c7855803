/* What the C tests of the gc allocator share: one region, simulated crashes, and the case table. */
#ifndef GC_SUPPORT_H
#define GC_SUPPORT_H

#include <signal.h>
#include <stdint.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../../targets/gc/makalu.h"
#include "cases.h"

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    BLOCK = 4 * KIB,
    PATH_BYTES = 4096
};

static const char *directory;
static char *region;
static size_t region_bytes;

static inline const char *path_of(const char *name) {
    static char path[PATH_BYTES];
    snprintf(path, sizeof path, "%s/%s", directory, name);
    return path;
}

static inline void map_region(size_t size) {
    region = MAK_map_region(path_of("heap"), NULL, size);
    region_bytes = size;
    EXPECT(region != NULL);
}

static inline void start_heap(size_t size) {
    map_region(size);
    EXPECT(MAK_start(region, size) == MAK_OK);
}

static inline void expect_valid(void) {
    const char *problem = MAK_check();
    if (problem != NULL) {
        fprintf(stderr, "%s\n", problem);
    }
    EXPECT(problem == NULL);
}

static inline void reopen(void) {
    MAK_close();
    EXPECT(MAK_restart(region, region_bytes) == MAK_OK);
    expect_valid();
}

/* Lose the transient state and keep the region as it is now, as a kill would. */
static inline void crash(void) {
    char *image = malloc(region_bytes);
    EXPECT(image != NULL);
    memcpy(image, region, region_bytes);
    MAK_close();
    memcpy(region, image, region_bytes);
    free(image);
}

static inline struct MAK_collection recover(void) {
    struct MAK_collection report;
    EXPECT(MAK_start_off(region, region_bytes) == MAK_OK);
    EXPECT(MAK_collect(&report) == MAK_OK);
    EXPECT(MAK_restart(region, region_bytes) == MAK_OK);
    expect_valid();
    return report;
}

static inline size_t survivors_of_a_crash(void) {
    crash();
    return recover().live_objects;
}

static inline void count_object(void *object, size_t size, void *count) {
    EXPECT(size == MAK_usable_size(object));
    ++*(size_t *)count;
}

static inline size_t allocated_objects(void) {
    size_t count = 0;
    EXPECT(MAK_walk(count_object, &count) == MAK_OK);
    return count;
}

static inline size_t largest_allocation(void) {
    for (size_t size = region_bytes; size > 0; size -= BLOCK) {
        void *object = MAK_malloc(size);
        if (object != NULL) {
            MAK_safe_free(object);
            return size;
        }
    }
    return 0;
}

static inline uint32_t next_random(uint64_t *state) {
    *state = *state * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)(*state >> 33);
}

/* Mostly small, sometimes medium, now and then large; room for at least one pointer. */
static inline size_t random_size(uint64_t *state) {
    static const size_t limits[] = {64, 64, 64, 400, 400, 400, 2048, 3 * BLOCK};
    size_t limit = limits[next_random(state) % COUNT(limits)];
    return sizeof(void *) + next_random(state) % limit;
}

static inline int run_case(const struct test_case *cases, size_t count, int argc, char **argv) {
    EXPECT(argc == 3);
    directory = argv[2];
    run_named_case(cases, count, argv[1]);
    MAK_close();
    return 0;
}

#endif
