/* Each complaint of the validity walk, drawn by one wrong word in a sound heap. */
#include "crashtest.h"
#include "undolog_cases.h"

static void expect_complaint(void *word, uint64_t value, const char *expected) {
    undolog_word *target = word;
    uint64_t original = *target;
    EXPECT(ct_check() == NULL);
    *target = value;
    const char *problem = ct_check();
    if (problem == NULL || strstr(problem, expected) == NULL) {
        fprintf(stderr, "wanted \"%s\", got \"%s\"\n", expected, problem ? problem : "nothing");
        abort();
    }
    *target = original;
}

static void check_sees_header_and_logs(void) {
    start(MIB);
    EXPECT(PMA_malloc(1) != NULLPP);
    expect_complaint(&undolog_heap->magic, 0, "header is damaged");
    expect_complaint(&undolog_logs(undolog_heap)->state, UNDOLOG_RUNNING, "still open");
}

static void check_sees_runs(void) {
    start(MIB);
    struct undolog_descriptor *small = descriptor_of(PMA_malloc(64));
    struct undolog_descriptor *large = descriptor_of(PMA_malloc(SUPERBLOCK));
    expect_complaint(&small->size_class, UNDOLOG_CLASS_LARGE + 1, "unknown size class");
    expect_complaint(&large->run_bytes, 0, "do not tile");
    expect_complaint(&large->run_bytes, MIB, "do not tile");
    expect_complaint(&large->run_bytes, SUPERBLOCK + 64, "do not tile");
    expect_complaint(&large->size_class, 0, "longer than one superblock");
    expect_complaint(&large->bytes_before, 0, "wrong length for the run before");
    expect_complaint(&large->size_class, UNDOLOG_CLASS_EMPTY, "empty runs are adjacent");
}

static void check_sees_superblock_lists(void) {
    start(MIB);
    PP small = undolog_superblock_of(PMA_malloc(64));
    PP large = undolog_superblock_of(PMA_malloc(SUPERBLOCK));
    PP *full = &undolog_heap->classes[undolog_class_for(64)].full;
    expect_complaint(full, NULLPP, "missing from its list");
    expect_complaint(&undolog_heap->empty, NULLPP, "missing from its list");
    expect_complaint(full, small + 8, "other than a run");
    expect_complaint(full, large + SUPERBLOCK, "other than a run");
    expect_complaint(full, 2 * MIB, "other than a run");
    expect_complaint(full, large, "wrong list");
    expect_complaint(&undolog_heap->classes[undolog_class_for(64)].partial, small, "wrong list");
    expect_complaint(&undolog_heap->classes[0].full, small, "wrong list");
    expect_complaint(&descriptor_of(small)->prior, large, "does not point back");
    expect_complaint(&descriptor_of(small)->next, small, "does not point back");
}

static void check_sees_unreleased_superblock(void) {
    start(MIB);
    PP block = PMA_malloc(8192);
    EXPECT(PMA_free(block) == 0);
    descriptor_of(block)->free = *own_list(8192);
    *own_list(8192) = (struct undolog_free_list){0};
    undolog_heap->classes[UNDOLOG_CLASSES - 1].full = NULLPP;
    undolog_heap->classes[UNDOLOG_CLASSES - 1].partial = undolog_superblock_of(block);
    EXPECT(strstr(ct_check(), "wrong list") != NULL);
}

static void check_sees_free_lists(void) {
    start(MIB);
    PP blocks[4];
    for (size_t index = 0; index < 4; index++) {
        blocks[index] = PMA_malloc(5000);
    }
    PP other_class = PMA_malloc(64);
    EXPECT(PMA_free(blocks[0]) == 0);
    struct undolog_free_list *list = own_list(5000);
    expect_complaint(list, undolog_free_word(undolog_free_head(list), 4),
                     "free list has the wrong length");
    expect_complaint(list, undolog_free_word(0, undolog_free_length(list)),
                     "free list has the wrong length");
    expect_complaint(list,
                     undolog_free_word(undolog_extent(other_class, 1), undolog_free_length(list)),
                     "outside the superblocks");
    expect_complaint(list, undolog_free_word(undolog_extent(2 * MIB, 1), undolog_free_length(list)),
                     "outside the superblocks");
    expect_complaint(list,
                     undolog_free_word(undolog_extent(blocks[0] + 8, 1), undolog_free_length(list)),
                     "whole blocks");
    expect_complaint(list,
                     undolog_free_word(undolog_extent(blocks[0], 0), undolog_free_length(list)),
                     "whole blocks");
    expect_complaint(list,
                     undolog_free_word(undolog_extent(blocks[0], 4), undolog_free_length(list)),
                     "whole blocks");
    expect_complaint(PMA_getVA(blocks[0]), undolog_extent(blocks[0], 1 << 22), "whole blocks");
    expect_complaint(PMA_getVA(blocks[0]), undolog_free_head(list), "free twice");
    expect_complaint(&descriptor_of(blocks[3])->free, list->word, "block of another");
}

static void never_visit(PP pointer, size_t size) {
    EXPECT(pointer == NULLPP && size == 0);
}

static void check_and_walk_see_double_free(void) {
    start(MIB);
    PP block = PMA_malloc(64);
    EXPECT(PMA_malloc(64) != NULLPP && PMA_free(block) == 0 && PMA_free(block) == 0);
    EXPECT(strstr(ct_check(), "free twice") != NULL);
    EXPECT(strstr(PMA_walk(never_visit), "free twice") != NULL);
    *own_list(64) = (struct undolog_free_list){0};
}

const struct test_case damage_cases[] = {
    {"check_sees_header_and_logs", check_sees_header_and_logs},
    {"check_sees_runs", check_sees_runs},
    {"check_sees_superblock_lists", check_sees_superblock_lists},
    {"check_sees_unreleased_superblock", check_sees_unreleased_superblock},
    {"check_sees_free_lists", check_sees_free_lists},
    {"check_and_walk_see_double_free", check_and_walk_see_double_free},
    {NULL, NULL},
};
