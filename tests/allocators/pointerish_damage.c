/* The pointerish allocator's validity walk, on damaged heaps. */
#include "pointerish_support.h"

enum {
    SMALL_HEAP_BYTES = 64 * KIB,
    OBJECT_BYTES = 56,
    BLOCK_COUNT = 8,
    USED_WORDS = (sizeof(struct header) + (BLOCK_COUNT + 1) * (OBJECT_BYTES + WORD_BYTES)) /
        WORD_BYTES,
    RANDOM_HEAPS = 30000
};

static struct header *header;
static struct block *blocks[BLOCK_COUNT];
static struct block *wilderness;
static unsigned list;
static char intact[SMALL_HEAP_BYTES];

/* Eight like blocks, of which 5, 3 and 1 are free and on one list in that order. */
static void start(void) {
    open_new_heap(SMALL_HEAP_BYTES);
    header = pma_heap.header;
    for (int i = 0; i < BLOCK_COUNT; i++) {
        blocks[i] = block_of(pma_calloc(1, OBJECT_BYTES));
    }
    for (int i = 1; i <= 5; i += 2) {
        pma_free(block_object(blocks[i]));
    }
    wilderness = block_next(blocks[BLOCK_COUNT - 1]);
    list = class_of(block_size(blocks[1]));
    EXPECT(pma_check() == NULL);
    memcpy(intact, header, sizeof intact);
}

/* Expect the check to give this reason, and then undo the damage. */
static void expect_problem(const char *reason) {
    const char *problem = pma_check();
    printf("wanted \"%s\", got \"%s\"\n", reason, problem == NULL ? "" : problem);
    fflush(stdout);
    EXPECT(problem != NULL && strstr(problem, reason) != NULL);
    memcpy(header, intact, sizeof intact);
}

static void damaged_header(void) {
    start();
    header->magic = 0;
    expect_problem("magic number");
    header->address = NULL;
    expect_problem("does not describe the mapping");
    header->afirst = blocks[1];
    expect_problem("does not describe the mapping");
    header->bound = wilderness;
    expect_problem("does not describe the mapping");
    header->root = header->bound;
    expect_problem("root points outside");
}

static void damaged_blocks(void) {
    start();
    uintptr_t self = (uintptr_t)blocks[0];
    uintptr_t bound = (uintptr_t)header->bound;
    uintptr_t ends[] = {0, self, self + 24, self + 68, bound - 8, bound + 8, UINTPTR_MAX - 7};
    for (size_t i = 0; i < sizeof ends / sizeof ends[0]; i++) {
        size_t visits = 0;
        blocks[0]->anext = ends[i] | LIVE | PREVIOUS_LIVE;
        EXPECT(pma_walk(count_visit, &visits) == PMA_DAMAGED);
        EXPECT(pma_walk_state(count_visit, &visits) == PMA_DAMAGED && visits == 0);
        expect_problem("the block at heap+0x440 has no valid link");
    }
    blocks[2]->anext |= PREVIOUS_LIVE;
    expect_problem("wrong about whether the one before");
    blocks[7]->anext &= ~(uintptr_t)PREVIOUS_LIVE;
    expect_problem("wrong about whether the one before");
    blocks[2]->anext &= ~(uintptr_t)LIVE;
    expect_problem("so is the one before");
    *footer_before(blocks[2]) = blocks[0];
    expect_problem("footer");
}

static void damaged_lists(void) {
    start();
    header->free_lists[list] = NULL;
    expect_problem("map of occupied lists");
    header->occupied[0] = 0;
    expect_problem("map of occupied lists");
    header->free_lists[list] = blocks[0];
    expect_problem("starts at something that is not a free block");
    header->free_lists[list] = wilderness;
    expect_problem("free list of another size");
    blocks[3]->fnext = NULL;
    expect_problem("links to something that is not a free block");
    blocks[1]->fnext = blocks[3];
    expect_problem("does not link back");
    blocks[5]->fnext = blocks[1];
    blocks[1]->fprev = blocks[5];
    expect_problem("on no free list");
}

static void misplaced_wilderness(void) {
    start();
    pma_malloc(block_size(wilderness) - block_size(blocks[1]) - WORD_BYTES);
    EXPECT(pma_check() == NULL);
    header->free_lists[list] = header->free_lists[list]->fprev;
    expect_problem("is the wilderness");
}

static uintptr_t harmful_value(uintptr_t old) {
    const uintptr_t *words = (const uintptr_t *)header;
    switch (random_below(6)) {
    case 0:
        return 0;
    case 1:
        return old ^ ((uintptr_t)1 << random_below(WORD_BITS));
    case 2:
        return words[random_below(USED_WORDS)];
    case 3:
        return (uintptr_t)blocks[random_below(BLOCK_COUNT)] + random_below(FLAG_MASK + 1);
    case 4:
        return (uintptr_t)pma_heap.bound + MIN_BLOCK_BYTES - random_below(3 * MIN_BLOCK_BYTES);
    default:
        return (uintptr_t)&words[random_below(USED_WORDS)] + random_below(WORD_BYTES);
    }
}

/* Whatever the damage, the walks end; and a heap that passes the check can be used. */
static void random_damage(void) {
    start();
    uintptr_t *words = (uintptr_t *)header;
    size_t caught = 0;
    for (int heap = 0; heap < RANDOM_HEAPS; heap++) {
        for (size_t left = 1 + random_below(4); left > 0; left--) {
            uintptr_t *word = &words[random_below(USED_WORDS)];
            *word = harmful_value(*word);
        }
        size_t visits = 0;
        int error = pma_walk(count_visit, &visits);
        if (pma_check() == NULL) {
            EXPECT(error == PMA_OK);
            pma_free(pma_malloc(1 + random_below(2 * OBJECT_BYTES)));
            EXPECT(pma_check() == NULL);
        } else {
            caught++;
        }
        memcpy(header, intact, sizeof intact);
    }
    EXPECT(caught > RANDOM_HEAPS / 2 && caught < RANDOM_HEAPS);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        {"damaged_header", damaged_header}, {"damaged_blocks", damaged_blocks},
        {"damaged_lists", damaged_lists},   {"misplaced_wilderness", misplaced_wilderness},
        {"random_damage", random_damage},   {NULL, NULL},
    };
    return run_case(cases, argc, argv);
}
