/* The undo-log allocator's interface on one thread, and the runner of all its test cases. */
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "crashtest.h"
#include "undolog_cases.h"

static size_t visit_count;
static PP last_pointer;
static size_t last_size;

static void note(PP pointer, size_t size) {
    EXPECT(pointer >= last_pointer + last_size);
    visit_count++;
    last_pointer = pointer;
    last_size = size;
}

void start(size_t size) {
    EXPECT(PMA_start("heap", size) == 0);
}

size_t allocated_count(void) {
    visit_count = 0;
    last_pointer = NULLPP;
    last_size = 0;
    EXPECT(PMA_check() == NULL);
    EXPECT(PMA_walk(note) == NULL);
    return visit_count;
}

size_t whole_heap(void) {
    return undolog_heap->heap_bytes - undolog_heap->first_superblock - DESCRIPTOR;
}

void expect_all_free(void) {
    EXPECT(allocated_count() == 0);
    PP all = PMA_malloc(whole_heap());
    EXPECT(all != NULLPP);
    EXPECT(PMA_free(all) == 0);
}

struct undolog_free_list *own_list(size_t size) {
    struct undolog_slot slot;
    EXPECT(undolog_own_slot(&slot));
    return &slot.pool->lists[undolog_class_for((uint32_t)size)];
}

struct undolog_descriptor *descriptor_of(PP block) {
    return undolog_descriptor(undolog_heap, undolog_superblock_of(block));
}

pthread_t spawn(void *(*body)(void *), void *argument) {
    pthread_attr_t attributes;
    pthread_t thread;
    EXPECT(pthread_attr_init(&attributes) == 0);
    EXPECT(pthread_attr_setstacksize(&attributes, 256 * KIB) == 0);
    EXPECT(pthread_create(&thread, &attributes, body, argument) == 0);
    pthread_attr_destroy(&attributes);
    return thread;
}

static size_t usable_size_for(size_t size) {
    PP block = PMA_malloc(size);
    EXPECT(allocated_count() == 1 && last_pointer == block);
    EXPECT(size % 8 != 0 || block % 8 == 0);
    EXPECT(size % 16 != 0 || block % 16 == 0);
    EXPECT(PMA_free(block) == 0);
    return last_size;
}

static void size_classes(void) {
    static const size_t first_classes[] = {8, 10, 12, 14, 16, 20, 24, 28, 32, 40};
    start(2 * MIB);
    size_t class_count = 0;
    size_t previous = 0;
    for (size_t size = 1; size <= 8192; size++) {
        size_t usable = usable_size_for(size);
        EXPECT(usable >= size && (size < 8 || 5 * (usable - size) < usable));
        EXPECT(size % 8 != 0 || usable % 8 == 0);
        EXPECT(size % 16 != 0 || usable % 16 == 0);
        if (usable != previous) {
            EXPECT(size == previous + 1);
            EXPECT(class_count >= 10 || usable == first_classes[class_count]);
            class_count++;
            previous = usable;
        }
    }
    EXPECT(class_count == 41 && previous == 8192);
    EXPECT(usable_size_for(0) == 8);
    EXPECT(usable_size_for(8193) == SUPERBLOCK - DESCRIPTOR);
    EXPECT(usable_size_for(SUPERBLOCK - DESCRIPTOR) == SUPERBLOCK - DESCRIPTOR);
    EXPECT(usable_size_for(SUPERBLOCK - DESCRIPTOR + 1) == 2 * SUPERBLOCK - DESCRIPTOR);
    EXPECT(usable_size_for(60 * KIB) == 4 * SUPERBLOCK - DESCRIPTOR);
}

static void list_survives_at_another_address(void) {
    struct node {
        int value;
        PP next;
    };
    start(MIB);
    EXPECT(PMA_getRoot() == NULLPP);
    for (int value = 1; value <= 10; value++) {
        PP pointer = PMA_malloc(sizeof(struct node));
        struct node *node = PMA_getVA(pointer);
        EXPECT(PMA_getPP(node) == pointer);
        *node = (struct node){value, PMA_getRoot()};
        PMA_persist(node, sizeof *node);
        PMA_barrier();
        PMA_setRoot(pointer);
    }
    void *old_address = undolog_heap;
    PMA_exit();
    EXPECT(mmap(old_address, MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) == old_address);

    start(4 * MIB);
    EXPECT(undolog_heap != old_address && undolog_heap->heap_bytes == MIB);
    EXPECT(allocated_count() == 10);
    int expected = 10;
    for (struct node *node = PMA_getVA(PMA_getRoot()); node != NULL; node = PMA_getVA(node->next)) {
        EXPECT(node->value == expected--);
    }
    EXPECT(expected == 0);
}

static void bad_arguments(void) {
    int outside = 0;
    PMA_exit();
    EXPECT(PMA_malloc(1) == NULLPP && errno == EINVAL);
    EXPECT(PMA_free(64) == -1 && errno == EINVAL);
    EXPECT(PMA_getVA(64) == NULL && PMA_getPP(&outside) == NULLPP);
    EXPECT(PMA_start("missing/heap", MIB) == -1 && errno == ENOENT);
    EXPECT(PMA_start("heap", UNDOLOG_HEAP_BYTES_MIN - 1) == -1 && errno == EINVAL);
    EXPECT(PMA_start("heap", SIZE_MAX) == -1 && errno == EINVAL);
    start(MIB + 1);
    EXPECT(PMA_start("other", MIB) == -1 && errno == EBUSY);

    EXPECT(PMA_malloc(SIZE_MAX) == NULLPP && errno == ENOMEM);
    EXPECT(PMA_malloc(whole_heap() + 1) == NULLPP && errno == ENOMEM);
    EXPECT(PMA_getVA(NULLPP) == NULL && PMA_getVA(MIB) == NULL);
    EXPECT(PMA_getPP(NULL) == NULLPP && PMA_getPP(&outside) == NULLPP);
    EXPECT(PMA_free(NULLPP) == 0);

    PP small = PMA_malloc(8192);
    PP first = PMA_malloc(20000);
    PP second = PMA_malloc(20000);
    PP wrong[] = {8, MIB, small + 1, small - DESCRIPTOR, small + 8192, first + 8, MIB - 8};
    for (size_t index = 0; index < sizeof wrong / sizeof wrong[0]; index++) {
        EXPECT(PMA_free(wrong[index]) == -1 && errno == EINVAL);
    }
    EXPECT(PMA_free(first) == 0 && PMA_free(second) == 0);
    EXPECT(PMA_free(first) == -1 && PMA_free(second) == -1);
    EXPECT(allocated_count() == 1);
}

static void refill_and_flush_back(void) {
    enum {
        SIZE = 1024,
        CAPACITY = 15,
        COUNT = 5 * CAPACITY
    };
    start(MIB);
    const PP *partial = &undolog_heap->classes[undolog_class_for(SIZE)].partial;
    PP blocks[COUNT];
    for (size_t index = 0; index < COUNT; index++) {
        blocks[index] = PMA_malloc(SIZE);
        EXPECT(undolog_free_length(own_list(SIZE)) == CAPACITY - 1 - index % CAPACITY);
    }
    for (size_t index = 0; index < 2 * CAPACITY; index++) {
        EXPECT(PMA_free(blocks[2 * index]) == 0);
    }
    EXPECT(undolog_free_length(own_list(SIZE)) == 2 * CAPACITY && *partial == NULLPP);
    EXPECT(PMA_free(blocks[COUNT - 1]) == 0);
    EXPECT(undolog_free_length(own_list(SIZE)) == CAPACITY && *partial != NULLPP);

    /* The partial superblocks are used up before an empty one is touched. */
    PP empty = undolog_heap->empty;
    for (size_t index = 0; index < 2 * CAPACITY + 1; index++) {
        EXPECT(PMA_malloc(SIZE) < empty);
    }
    EXPECT(*partial == NULLPP && allocated_count() == COUNT);
    EXPECT(PMA_malloc(SIZE) == empty + DESCRIPTOR);
    PMA_exit();
    start(MIB);
    EXPECT(undolog_free_length(own_list(SIZE)) == 0 &&
           undolog_free_length(&descriptor_of(empty)->free) == CAPACITY - 1);
}

static void runs_merge_in_any_order(void) {
    static const int orders[][3] = {{0, 1, 2}, {0, 2, 1}, {1, 0, 2},
                                    {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    start(MIB);
    for (size_t order = 0; order < sizeof orders / sizeof orders[0]; order++) {
        PP blocks[3];
        for (size_t index = 0; index < 3; index++) {
            blocks[index] = PMA_malloc(20000);
        }
        PP rest = PMA_malloc(whole_heap() - 6 * SUPERBLOCK);
        EXPECT(rest != NULLPP && PMA_malloc(1) == NULLPP && errno == ENOMEM);
        for (size_t index = 0; index < 3; index++) {
            EXPECT(PMA_malloc(5 * SUPERBLOCK) == NULLPP);
            EXPECT(PMA_free(blocks[orders[order][index]]) == 0);
            EXPECT(allocated_count() == 3 - index);
        }
        EXPECT(PMA_malloc(5 * SUPERBLOCK) == blocks[0]);
        EXPECT(PMA_free(blocks[0]) == 0 && PMA_free(rest) == 0);
        expect_all_free();
    }
}

static void every_class_fills_the_heap(void) {
    static PP blocks[UNDOLOG_HEAP_BYTES_MIN / 8];
    start(UNDOLOG_HEAP_BYTES_MIN);
    size_t superblocks = (whole_heap() + DESCRIPTOR) / SUPERBLOCK;
    for (unsigned size_class = 0; size_class < UNDOLOG_CLASSES; size_class++) {
        size_t size = undolog_class_bytes(size_class);
        size_t count = 0;
        while ((blocks[count] = PMA_malloc(size)) != NULLPP) {
            memset(PMA_getVA(blocks[count++]), 0xff, size);
        }
        EXPECT(count == superblocks * ((SUPERBLOCK - DESCRIPTOR) / size));
        EXPECT(allocated_count() == count);
        for (size_t offset = 0; offset < 3; offset++) {
            for (size_t index = offset; index < count; index += 3) {
                EXPECT(PMA_free(blocks[index]) == 0);
            }
        }
    }
    expect_all_free();
}

static void huge_heap_stays_sparse(void) {
    start((size_t)64 << 30);
    PP large = PMA_malloc((size_t)40 << 30);
    PP small = PMA_malloc(24);
    EXPECT(large != NULLPP && small > (size_t)40 << 30);
    PMA_exit();
    start(0);
    EXPECT(allocated_count() == 2);
    EXPECT(PMA_free(large) == 0 && PMA_free(small) == 0);
    expect_all_free();
    PMA_exit();
    struct stat status;
    EXPECT(stat("heap", &status) == 0 && status.st_blocks * 512 < 16 * MIB);
    EXPECT(unlink("heap") == 0);
}

static void adapter_aligns_references(void) {
    EXPECT(ct_open(".", 2 * MIB) == 0);
    for (size_t size = 8; size <= 64; size++) {
        EXPECT(ct_alloc(size, 1) % 8 == 0 && ct_alloc(size, 1) % 8 == 0);
    }
    PP unpadded = ct_alloc(10, 0);
    EXPECT(ct_alloc(10, 0) == unpadded + 10);
    EXPECT(ct_alloc(SIZE_MAX, 1) == 0);
}

static const struct test_case api_cases[] = {
    {"size_classes", size_classes},
    {"list_survives_at_another_address", list_survives_at_another_address},
    {"bad_arguments", bad_arguments},
    {"refill_and_flush_back", refill_and_flush_back},
    {"runs_merge_in_any_order", runs_merge_in_any_order},
    {"every_class_fills_the_heap", every_class_fills_the_heap},
    {"huge_heap_stays_sparse", huge_heap_stays_sparse},
    {"adapter_aligns_references", adapter_aligns_references},
    {NULL, NULL},
};

int main(int argument_count, char **arguments) {
    EXPECT(argument_count == 3 && chdir(arguments[2]) == 0);
    const struct test_case *tables[] = {api_cases, thread_cases, recovery_cases, damage_cases};
    run_case_of_tables(tables, COUNT(tables), arguments[1]);
    PMA_exit();
    return 0;
}
