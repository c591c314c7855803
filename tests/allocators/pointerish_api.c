/* The pointerish allocator's malloc, calloc, realloc and free. */
#include "pointerish_support.h"

enum {
    LARGEST_OBJECT_BYTES = HEAP_BYTES - sizeof(struct header) - WORD_BYTES,
    SLOT_COUNT = 300,
    RANDOM_STEPS = 20000,
    STEPS_PER_SESSION = 1000
};

struct metadata {
    struct header header;
    struct block wilderness;
    struct block *footer;
};

struct slot {
    void *object;
    size_t size;
    unsigned char fill;
};

static struct metadata first_state;

static struct metadata read_metadata(void) {
    return (struct metadata){*pma_heap.header, *heap_first_block(), *footer_before(pma_heap.bound)};
}

static void start(void) {
    open_new_heap(HEAP_BYTES);
    first_state = read_metadata();
}

static bool is_in_first_state(void) {
    struct metadata now = read_metadata();
    return memcmp(&now, &first_state, sizeof now) == 0;
}

/* Figure 4 of the paper. */
static void two_allocations_and_a_free(void) {
    start();
    char *foo = pma_malloc(33);
    char *bar = pma_malloc(33);
    pma_free(foo);
    EXPECT(block_of(foo) == pma_heap.header->afirst);
    EXPECT(bar - foo == 6 * WORD_BYTES);
    EXPECT(block_of(foo)->anext == ((uintptr_t)block_of(bar) | PREVIOUS_LIVE));
    EXPECT(block_of(bar)->anext == ((uintptr_t)(bar + 5 * WORD_BYTES) | LIVE));
    EXPECT(*footer_before(block_of(bar)) == block_of(foo));
    EXPECT(pma_heap.header->free_lists[class_of(6 * WORD_BYTES)] == block_of(foo));
    EXPECT(!is_in_first_state());
    pma_free(bar);
    EXPECT(is_in_first_state());
}

static void coalesces_in_every_order(void) {
    static const int orders[][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2},
                                    {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    start();
    for (size_t order = 0; order < sizeof orders / sizeof orders[0]; order++) {
        void *objects[3];
        for (int i = 0; i < 3; i++) {
            objects[i] = pma_malloc(96);
        }
        void *guard = pma_malloc(1);
        for (int i = 0; i < 3; i++) {
            pma_free(objects[orders[order][i]]);
            EXPECT(pma_check() == NULL);
        }
        EXPECT(block_next(block_of(objects[0])) == block_of(guard));
        pma_free(guard);
        EXPECT(is_in_first_state());
    }
}

static void splits_only_when_a_block_is_left(void) {
    start();
    void *hole = pma_malloc(96);
    pma_malloc(1);
    pma_free(hole);
    EXPECT(pma_malloc(72) == hole && block_object_size(block_of(hole)) == 96);
    pma_free(hole);
    EXPECT(pma_malloc(64) == hole && block_object_size(block_of(hole)) == 64);
    EXPECT(pma_malloc(24) == (char *)hole + 72);
    EXPECT(pma_check() == NULL);
}

static void searches_a_class_for_a_fit(void) {
    start();
    void *larger = pma_malloc(1200);
    pma_malloc(1);
    void *smaller = pma_malloc(1030);
    void *guard = pma_malloc(1);
    EXPECT(class_of(block_size(block_of(larger))) == class_of(block_size(block_of(smaller))));
    pma_free(larger);
    pma_free(smaller);
    EXPECT(pma_malloc(1250) > guard);
    EXPECT(pma_malloc(1100) == larger);
}

static void spares_the_wilderness(void) {
    open_new_heap(1024 * MIB);
    void *huge = pma_malloc(200 * MIB);
    pma_malloc(1);
    pma_free(huge);
    pma_free(pma_malloc(300 * MIB));
    EXPECT(pma_malloc(1) == huge);
}

static void fills_the_heap(void) {
    start();
    EXPECT(pma_malloc(LARGEST_OBJECT_BYTES + 1) == NULL && failed_with(PMA_OUT_OF_MEMORY));
    for (size_t below_max = 0; below_max < 2 * MIN_BLOCK_BYTES; below_max++) {
        EXPECT(pma_malloc(SIZE_MAX - below_max) == NULL && failed_with(PMA_OUT_OF_MEMORY));
    }
    void *whole = pma_malloc(LARGEST_OBJECT_BYTES);
    EXPECT(whole != NULL && pma_malloc(1) == NULL);
    memset(whole, 0xff, LARGEST_OBJECT_BYTES);
    EXPECT(pma_check() == NULL);
    pma_free(whole);
    EXPECT(is_in_first_state());
    while (pma_malloc(0) != NULL) {
    }
    EXPECT(count_objects() == (HEAP_BYTES - sizeof(struct header)) / MIN_BLOCK_BYTES);
    EXPECT(pma_check() == NULL);
}

static void calloc_clears(void) {
    start();
    void *dirty = memset(pma_malloc(1000), 0xff, 1000);
    pma_free(dirty);
    EXPECT(pma_calloc(10, 100) == dirty && is_filled(dirty, 1000, 0));
    EXPECT(pma_calloc(0, 8) != NULL);
    EXPECT(pma_calloc(SIZE_MAX / 2 + 2, 2) == NULL && failed_with(PMA_OUT_OF_MEMORY));
}

static void realloc_resizes_in_place_or_moves(void) {
    start();
    char *object = memset(pma_realloc(NULL, 100), 7, 100);
    EXPECT(pma_realloc(object, 5000) == object && is_filled(object, 100, 7));
    char *guard = pma_malloc(1);
    EXPECT(guard == object + 5008);
    EXPECT(pma_realloc(object, 96) == object && block_object_size(block_of(object)) == 96);
    EXPECT(pma_check() == NULL);
    EXPECT(pma_realloc(object, 5000) == object && pma_check() == NULL);
    EXPECT(pma_realloc(object, SIZE_MAX) == NULL && failed_with(PMA_OUT_OF_MEMORY));
    char *moved = pma_realloc(object, 5001);
    EXPECT(moved > guard && is_filled(moved, 96, 7) && count_objects() == 2);
    EXPECT(pma_realloc(moved, 0) == NULL);
    pma_free(guard);
    EXPECT(is_in_first_state());
}

static void refuses_bad_pointers(void) {
    start();
    char *first = pma_malloc(64);
    char *second = pma_malloc(64);
    char *live = memset(pma_malloc(64), 0xff, 64);
    pma_free(first);
    pma_free(second);
    pma_free(NULL);
    EXPECT(pma_errno == PMA_OK);
    void *bad[] = {first, second, live + 1, live + 16, &first, pma_heap.header, pma_heap.bound};
    for (size_t i = 0; i < sizeof bad / sizeof bad[0]; i++) {
        pma_free(bad[i]);
        EXPECT(failed_with(PMA_BAD_POINTER));
        EXPECT(pma_realloc(bad[i], 8) == NULL && failed_with(PMA_BAD_POINTER));
    }
    EXPECT(pma_check() == NULL && count_objects() == 1);
}

static void set_avail_mem_fills_only_free_space(void) {
    start();
    char *freed = memset(pma_malloc(96), 1, 96);
    char *live = memset(pma_malloc(96), 2, 96);
    pma_free(freed);
    pma_set_avail_mem(UINT64_MAX);
    EXPECT(is_filled(freed + 2 * WORD_BYTES, 96 - 3 * WORD_BYTES, 0xff));
    EXPECT(is_filled(live, 96, 2) && pma_check() == NULL);
    pma_free(live);
    pma_set_avail_mem(0);
    EXPECT(is_filled(heap_first_block() + 1, LARGEST_OBJECT_BYTES - 3 * WORD_BYTES, 0));
    EXPECT(is_in_first_state());
}

/* Allocate, resize or free the slot's object. Returns false if the heap was full. */
static bool change_at_random(struct slot *slot) {
    EXPECT(is_filled(slot->object, slot->size, slot->fill));
    if (slot->object != NULL && random_below(2) == 0) {
        pma_free(slot->object);
        *slot = (struct slot){NULL, 0, 0};
        return true;
    }
    size_t size = 1 + random_below((size_t)1 << random_below(18));
    void *object = pma_realloc(slot->object, size);
    if (object == NULL) {
        return false;
    }
    EXPECT((uintptr_t)object % WORD_BYTES == 0);
    EXPECT(is_filled(object, size < slot->size ? size : slot->size, slot->fill));
    *slot = (struct slot){object, size, (unsigned char)random_below(256)};
    memset(object, slot->fill, size);
    return true;
}

static void expect_in_a_slot(void *object, size_t size, void *slots) {
    const struct slot *slot = slots;
    while (slot->object != object) {
        slot++;
        EXPECT(slot != (struct slot *)slots + SLOT_COUNT);
    }
    EXPECT(size >= slot->size);
}

static void random_use_is_reversible(void) {
    static struct slot slots[SLOT_COUNT];
    size_t refusals = 0;
    start();
    for (int step = 1; step <= RANDOM_STEPS; step++) {
        refusals += !change_at_random(&slots[random_below(SLOT_COUNT)]);
        EXPECT(pma_check() == NULL);
        if (step % STEPS_PER_SESSION == 0) {
            reopen();
            EXPECT(pma_walk(expect_in_a_slot, slots) == 0);
        }
    }
    EXPECT(refusals > 0);
    for (int i = 0; i < SLOT_COUNT; i++) {
        pma_free(slots[i].object);
    }
    EXPECT(is_in_first_state());
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        {"two_allocations_and_a_free", two_allocations_and_a_free},
        {"coalesces_in_every_order", coalesces_in_every_order},
        {"splits_only_when_a_block_is_left", splits_only_when_a_block_is_left},
        {"searches_a_class_for_a_fit", searches_a_class_for_a_fit},
        {"spares_the_wilderness", spares_the_wilderness},
        {"fills_the_heap", fills_the_heap},
        {"calloc_clears", calloc_clears},
        {"realloc_resizes_in_place_or_moves", realloc_resizes_in_place_or_moves},
        {"refuses_bad_pointers", refuses_bad_pointers},
        {"set_avail_mem_fills_only_free_space", set_avail_mem_fills_only_free_space},
        {"random_use_is_reversible", random_use_is_reversible},
        {NULL, NULL},
    };
    return run_case(cases, argc, argv);
}
