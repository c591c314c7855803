/* The gc allocator offline: what a collection keeps, and what it frees. */
#include "gc_support.h"

static void **new_node(size_t size, void *next) {
    void **node = MAK_calloc(1, size);
    EXPECT(node != NULL);
    node[0] = next;
    return node;
}

static void garbage_goes_cycles_included(void) {
    start_heap(MIB);
    size_t capacity = largest_allocation();
    void **tail = new_node(8, NULL);
    void **head = new_node(1000, new_node(3 * BLOCK, tail));
    tail[0] = head;
    MAK_set_root(100, head);
    void **lost = new_node(24, NULL);
    lost[0] = new_node(5000, lost);
    lost[1] = head;
    reopen();
    EXPECT(allocated_objects() == 5);
    crash();
    struct MAK_collection report = recover();
    EXPECT(report.live_objects == 3 && report.freed_chunks == 2 && allocated_objects() == 3);
    MAK_set_root(100, NULL);
    EXPECT(survivors_of_a_crash() == 0 && largest_allocation() == capacity);
}

static void a_closed_heap_can_be_repaired_and_collected(void) {
    start_heap(MIB);
    void **head = new_node(16, new_node(16, NULL));
    MAK_set_root(0, head);
    MAK_close();
    EXPECT(MAK_start_off(region, region_bytes) == MAK_OK && MAK_get_root(0) == head);
    MAK_free(head);
    head[0] = NULL;
    EXPECT(MAK_collect(NULL) == MAK_OK && MAK_collect(NULL) == MAK_WRONG_PHASE);
    EXPECT(allocated_objects() == 1);
    reopen();
    EXPECT(allocated_objects() == 1);
}

static void interior_pointers_keep_objects(void) {
    start_heap(MIB);
    MAK_set_root(0, (char *)new_node(48, NULL) + 47);
    MAK_set_root(1, (char *)new_node(5 * BLOCK, NULL) + 2 * BLOCK + 1);
    EXPECT(survivors_of_a_crash() == 2);
}

static void every_word_of_an_object_is_scanned(void) {
    size_t words = BLOCK / sizeof(void *) + 43;
    start_heap(64 * KIB);
    void **parent = new_node(words * sizeof(void *), NULL);
    MAK_set_root(0, parent);
    for (size_t word = 0; word < words; word++) {
        parent[word] = new_node(16, NULL);
        EXPECT(survivors_of_a_crash() == 2);
        parent[word] = NULL;
    }
}

static void pointers_between_objects_keep_nothing(void) {
    start_heap(MIB);
    char *freed = MAK_malloc(8 * BLOCK);
    MAK_free(freed);
    char *block = MAK_malloc(48);
    char *large = MAK_malloc(BLOCK + 16);
    MAK_set_root(0, block + BLOCK - 8);
    MAK_set_root(1, large + BLOCK + 16);
    MAK_set_root(2, region);
    MAK_set_root(3, &freed);
    for (unsigned index = 3; index < 20; index++) {
        MAK_set_root(index + 1, freed + index * BLOCK);
    }
    EXPECT(survivors_of_a_crash() == 0);
}

/* The new owner writes the low bytes of the stale pointer, so only its high bytes are slack. */
static void stale_pointers_in_slack_keep_nothing(void) {
    static const size_t sizes[] = {1, 8, 9, 33, 393, 401, 2041, 2049, BLOCK + 1, 2 * BLOCK - 7};
    start_heap(MIB);
    for (size_t index = 0; index < COUNT(sizes); index++) {
        size_t size = sizes[index];
        size_t room = size > BLOCK / 2 ? (size + BLOCK - 1) / BLOCK * BLOCK : (size + 15) / 16 * 16;
        void *garbage = new_node(128, NULL);
        void **old = MAK_malloc(room);
        for (size_t word = 0; word < room / sizeof *old; word++) {
            old[word] = garbage;
        }
        MAK_free(old);
        char *object = MAK_malloc(size);
        EXPECT(object == (char *)old);
        memset(object, 0x80, size / 8 * 8);
        memcpy(object + size / 8 * 8, &garbage, size % 8);
        MAK_set_root(0, object);
        EXPECT(survivors_of_a_crash() == 1);
        MAK_set_root(0, NULL);
        MAK_free(object);
    }
}

/* One array holds more lists than a thread's mark stack does; half of all nodes are garbage. */
static size_t build_forest(size_t lists, size_t length) {
    uint64_t seed = 7;
    void **array = new_node(lists * sizeof(void *), NULL);
    MAK_set_root(0, array);
    for (size_t node = 0; node < lists * length; node++) {
        array[node % lists] = new_node(16 + next_random(&seed) % 100, array[node % lists]);
        new_node(16 + next_random(&seed) % 100, array[node % lists]);
        if (node > 0) {
            ((void **)array[node % lists])[1] = array[next_random(&seed) % lists];
        }
    }
    return 1 + lists * length;
}

static void sum_addresses(void *object, size_t size, void *sum) {
    *(uintptr_t *)sum += (uintptr_t)object * size;
}

static void parallel_and_serial_marks_agree(void) {
    static const unsigned threads[] = {1, 2, 4, 100};
    static const unsigned helpers[] = {0, 1, 3, MAK_MAX_MARK_THREADS - 1};
    uintptr_t sums[COUNT(threads)] = {0};
    start_heap(8 * MIB);
    size_t live = build_forest(2000, 10);
    for (size_t index = 0; index < COUNT(threads); index++) {
        MAK_set_parallel_mark(threads[index], 10);
        crash();
        struct MAK_collection report = recover();
        EXPECT(report.live_objects == live && report.helper_threads == helpers[index]);
        EXPECT(MAK_walk(sum_addresses, &sums[index]) == MAK_OK && sums[index] == sums[0]);
    }
}

static void helpers_start_only_past_the_threshold(void) {
    start_heap(MIB);
    size_t live = build_forest(4, 100);
    crash();
    EXPECT(recover().helper_threads == 0);
    MAK_set_parallel_mark(2, live);
    crash();
    EXPECT(recover().helper_threads == 0);
    MAK_set_parallel_mark(2, live - 1);
    crash();
    EXPECT(recover().helper_threads == 1);
    MAK_set_parallel_mark(0, 0);
    crash();
    EXPECT((recover().helper_threads > 0) == (sysconf(_SC_NPROCESSORS_ONLN) > 1));
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(garbage_goes_cycles_included),
        TEST_CASE(a_closed_heap_can_be_repaired_and_collected),
        TEST_CASE(interior_pointers_keep_objects),
        TEST_CASE(every_word_of_an_object_is_scanned),
        TEST_CASE(pointers_between_objects_keep_nothing),
        TEST_CASE(stale_pointers_in_slack_keep_nothing),
        TEST_CASE(parallel_and_serial_marks_agree),
        TEST_CASE(helpers_start_only_past_the_threshold),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
