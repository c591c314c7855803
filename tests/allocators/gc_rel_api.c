/* The interface of gc-rel, and where it differs from gc. */
#include "gc_rel_support.h"

static void a_look_alike_integer_fools_only_gc(void) {
    start_heap(MIB);
    struct node *holder = MAK_calloc(1, sizeof *holder);
    holder->number = (uintptr_t)MAK_calloc(1, 64);
    MAK_set_root(0, holder);
    EXPECT(survivors_of_a_crash() == 2);
    holder->number = 0;
    EXPECT(survivors_of_a_crash() == 1);
    MAK_close();
    unlink(path_of("heap"));

    start_relative_heap(MIB);
    void *dead = MAK_rel_calloc(1, 64, LEAF);
    MAK_rel_set_root(0, new_node(NULL, MAK_to_relative(dead), NULL));
    EXPECT(crash_and_recover_elsewhere().live_objects == 1);
    holder = MAK_rel_get_root(0);
    void *live = MAK_rel_calloc(1, 64, LEAF);
    EXPECT(MAK_to_relative(live) == holder->number);
    holder->right = holder->number;
    EXPECT(crash_and_recover_elsewhere().live_objects == 2);
}

static void expect_countdown(uint64_t length) {
    const struct node *node = MAK_rel_get_root(7);
    for (; node != NULL; node = MAK_to_absolute(node->right)) {
        EXPECT(node->number == length-- && MAK_rel_type_of(node) == NODE);
    }
    EXPECT(length == 0);
}

static void a_heap_opens_at_any_address(void) {
    start_relative_heap(MIB);
    EXPECT(MAK_to_relative(NULL) == 0 && MAK_to_absolute(0) == NULL);
    for (uint64_t number = 1; number <= 500; number++) {
        EXPECT(MAK_rel_set_root(7, new_node(NULL, number, MAK_rel_get_root(7))) == MAK_OK);
    }
    expect_countdown(500);
    reopen_elsewhere();
    expect_countdown(500); /* through the global header cache, since nothing was allocated */
    reopen_elsewhere();
    expect_countdown(500);
    struct node *cycle = new_node(NULL, 0, NULL);
    cycle->left = MAK_to_relative(new_node(cycle, 0, MAK_rel_get_root(7)));
    expect_countdown(500);
    EXPECT(crash_and_recover_elsewhere().live_objects == 500);
    expect_countdown(500);
    EXPECT(MAK_rel_set_root(MAK_ROOTS, NULL) == MAK_BAD_ARGUMENT);
}

static void every_size_keeps_its_type(void) {
    start_relative_heap(MIB);
    for (uint32_t size = 0; size < 2 * BLOCK + 20; size++) {
        char *object = MAK_rel_malloc(size, ~size);
        size_t usable = MAK_rel_usable_size(object);
        EXPECT((uintptr_t)object % 16 == 0 && usable >= size && usable < size + 16);
        memset(object, 0x5a, usable);
        EXPECT(MAK_rel_type_of(object) == ~size && allocated_objects() == 1);
        MAK_rel_free(object);
    }
    MAK_rel_free(NULL);
    EXPECT(MAK_rel_usable_size(NULL) == 0 && allocated_objects() == 0);
    for (size_t less = 0; less < 32; less++) {
        EXPECT(MAK_rel_malloc(SIZE_MAX - less, LEAF) == NULL);
    }
    EXPECT(MAK_rel_calloc(SIZE_MAX / 2 + 2, 2, LEAF) == NULL && MAK_rel_calloc(MIB, 1, 0) == NULL);
    expect_valid();
}

static void realloc_keeps_the_type_and_the_contents(void) {
    start_relative_heap(MIB);
    char *object = strcpy(MAK_rel_realloc(NULL, 20, LEAF), "contents");
    EXPECT(MAK_rel_realloc(object, 28, NODE) == object);
    EXPECT(MAK_rel_realloc(object, SIZE_MAX, NODE) == NULL);
    static const size_t sizes[] = {29, 1000, 3 * BLOCK, 9};
    for (size_t index = 0; index < COUNT(sizes); index++) {
        char *moved = MAK_rel_realloc(object, sizes[index], NODE);
        EXPECT(moved != object && strcmp(moved, "contents") == 0);
        EXPECT(MAK_rel_type_of(moved) == LEAF && allocated_objects() == 1);
        object = moved;
    }
}

static void *deferred;

static void defer(void *object) {
    deferred = object;
}

static void frees_can_be_deferred(void) {
    start_relative_heap(MIB);
    MAK_set_free_cb(defer);
    void *object = MAK_rel_malloc(20, LEAF);
    void *moved = MAK_rel_realloc(object, 20, LEAF);
    EXPECT(moved != object && deferred == object && allocated_objects() == 2);
    MAK_rel_safe_free(deferred);
    EXPECT(allocated_objects() == 1);
    reopen_elsewhere();
    MAK_rel_free(MAK_rel_malloc(20, LEAF));
    EXPECT(deferred == object && allocated_objects() == 1);
}

static void references_may_point_inside_or_nowhere(void) {
    start_relative_heap(MIB);
    char *large = MAK_rel_malloc(5 * BLOCK, LEAF);
    char *freed = MAK_rel_malloc(5 * BLOCK, LEAF);
    struct node *inner = new_node(large + 3 * BLOCK, 0, freed);
    MAK_rel_free(freed);
    struct node *outer = new_node(&inner->number, 0, NULL);
    outer->right = UINT64_MAX;
    MAK_rel_set_root(0, outer);
    EXPECT(crash_and_recover_elsewhere().live_objects == 3);
}

static void a_bad_type_frees_nothing(void) {
    static const uint32_t types[] = {UNKNOWN, UNALIGNED, TABLE};
    start_relative_heap(MIB);
    for (size_t index = 0; index < COUNT(types); index++) {
        uint64_t leaf = MAK_to_relative(MAK_rel_malloc(3 * BLOCK, LEAF));
        MAK_rel_set_root(0, MAK_rel_calloc(1, 64, types[index]));
        MAK_close();
        EXPECT(MAK_rel_start_off(region, region_bytes) == MAK_OK);
        EXPECT(MAK_rel_collect(NULL, NULL) == MAK_BAD_ARGUMENT);
        EXPECT(MAK_rel_collect(describe, NULL) == MAK_BAD_TYPE);
        EXPECT(MAK_rel_restart(region, region_bytes) == MAK_NEEDS_RECOVERY);
        EXPECT(MAK_rel_start_off(region, region_bytes) == MAK_OK);
        MAK_rel_set_root(0, MAK_to_absolute(leaf));
        EXPECT(crash_and_recover_elsewhere().live_objects == 1);
    }
}

static void a_stale_cached_header_is_not_used(void) {
    start_relative_heap(MIB);
    void *first = MAK_rel_malloc(2 * BLOCK - 4, LEAF);
    void *second = MAK_rel_malloc(BLOCK - 4, LEAF);
    MAK_rel_free(second);
    MAK_rel_free(first);
    for (size_t blocks = 1; blocks < 40; blocks++) {
        void *front = MAK_rel_malloc(blocks * BLOCK - 4, NODE);
        void *back = MAK_rel_malloc((40 - blocks) * BLOCK - 4, TABLE);
        EXPECT(MAK_rel_usable_size(front) == blocks * BLOCK - 4 && MAK_rel_type_of(back) == TABLE);
        MAK_rel_free(blocks % 2 ? front : back);
        MAK_rel_free(blocks % 2 ? back : front);
    }
    expect_valid();
}

static void expect_abort_on_free(void *object) {
    pid_t child = fork();
    if (child == 0) {
        MAK_rel_free(object);
        _exit(0);
    }
    int status;
    EXPECT(waitpid(child, &status, 0) == child);
    EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
}

static void the_header_cache_hides_no_misuse(void) {
    start_relative_heap(MIB);
    char *object = MAK_rel_malloc(2 * BLOCK, LEAF);
    EXPECT(MAK_rel_type_of(object) == LEAF);
    expect_abort_on_free(object + 16);
    expect_abort_on_free(region);
    MAK_rel_free(object);
    expect_abort_on_free(object);
}

static void the_two_interfaces_refuse_each_others_heaps(void) {
    start_relative_heap(MIB);
    MAK_rel_set_root(0, new_node(NULL, 0, NULL));
    EXPECT(MAK_malloc(1) == NULL && MAK_get_root(0) == NULL);
    EXPECT(MAK_set_root(0, NULL) == MAK_WRONG_PHASE);
    MAK_close();
    EXPECT(MAK_start(region, MIB) == MAK_OTHER_FORMAT);
    EXPECT(MAK_restart(region, MIB) == MAK_OTHER_FORMAT);
    EXPECT(MAK_rel_start_off(region, MIB) == MAK_OK && MAK_collect(NULL) == MAK_WRONG_PHASE);
    EXPECT(MAK_rel_collect(describe, NULL) == MAK_OK && allocated_objects() == 1);
    EXPECT(MAK_restart(region, MIB) == MAK_WRONG_PHASE);
    MAK_close();
    unlink(path_of("heap"));
    start_heap(MIB);
    EXPECT(MAK_rel_malloc(1, LEAF) == NULL);
    MAK_close();
    EXPECT(MAK_rel_start(region, MIB) == MAK_OTHER_FORMAT);
    EXPECT(MAK_rel_start_off(region, MIB) == MAK_OTHER_FORMAT);
}

static void another_version_is_left_alone(void) {
    static char before[MIB];
    start_relative_heap(MIB);
    MAK_close();
    region[sizeof(uint64_t) - 1]++;
    memcpy(before, region, MIB);
    EXPECT(MAK_rel_start(region, MIB) == MAK_OTHER_FORMAT);
    EXPECT(MAK_rel_restart(region, MIB) == MAK_OTHER_FORMAT);
    EXPECT(MAK_rel_start_off(region, MIB) == MAK_OTHER_FORMAT);
    EXPECT(memcmp(before, region, MIB) == 0);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(a_look_alike_integer_fools_only_gc),
        TEST_CASE(a_heap_opens_at_any_address),
        TEST_CASE(every_size_keeps_its_type),
        TEST_CASE(realloc_keeps_the_type_and_the_contents),
        TEST_CASE(frees_can_be_deferred),
        TEST_CASE(references_may_point_inside_or_nowhere),
        TEST_CASE(a_bad_type_frees_nothing),
        TEST_CASE(a_stale_cached_header_is_not_used),
        TEST_CASE(the_header_cache_hides_no_misuse),
        TEST_CASE(the_two_interfaces_refuse_each_others_heaps),
        TEST_CASE(another_version_is_left_alone),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
