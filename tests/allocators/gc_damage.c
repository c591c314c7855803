/* Damaged metadata: the validity walk names each kind, and opening refuses what it cannot trust. */
#include "cache.h"
#include "chunk.h"
#include "gc_support.h"

static char *small;
static struct mak_header *partial; /* block 0, on a reclaim list */
static struct mak_header *large;   /* blocks 1 and 2 */
static struct mak_header *hole;    /* blocks 3 and 4, free */
static struct mak_header *swept;   /* block 5, on this thread's free list but for one object */
static struct mak_header *spare;

static void build_sample(void) {
    start_heap(MIB);
    small = MAK_malloc(48);
    partial = mak_header_of_object(small);
    large = mak_header_of_object(MAK_malloc(2 * BLOCK));
    reopen();
    void *front = MAK_malloc(BLOCK);
    void *back = MAK_malloc(BLOCK);
    spare = mak_header_of_object(front);
    hole = mak_header_of_object(back);
    swept = mak_header_of_object(MAK_malloc(64));
    MAK_free(front);
    MAK_free(back);
    expect_valid();
}

/* Overwrite a field with a little-endian value, see the walk object, and put the field back. */
static void expect_problem(void *field, size_t size, uint64_t value, const char *expected) {
    uint64_t saved;
    memcpy(&saved, field, size);
    memcpy(field, &value, size);
    const char *problem = MAK_check();
    printf("expected \"%s\", found \"%s\"\n", expected, problem != NULL ? problem : "nothing");
    fflush(stdout);
    EXPECT(problem != NULL && strstr(problem, expected) != NULL);
    memcpy(field, &saved, size);
    expect_valid();
}

static void damage_32(uint32_t *field, uint32_t value, const char *expected) {
    expect_problem(field, sizeof *field, value, expected);
}

static void damage_64(void *field, uint64_t value, const char *expected) {
    expect_problem(field, sizeof value, value, expected);
}

static void the_walk_finds_a_damaged_base(void) {
    EXPECT(strstr(MAK_check(), "no heap is online") != NULL);
    build_sample();
    struct mak_base *base = mak_heap.base;
    damage_64(&base->magic, 0, "base is malformed");
    damage_64(&base->state, MAK_STATE_CLOSED, "base is malformed");
    damage_64(&base->extent.blocks, MIB, "base is malformed");
    damage_64(&base->extent.headers, MIB, "base is malformed");
    damage_64(&base->roots_used, MAK_ROOTS + 1, "base is malformed");
    damage_64(&base->log_version, base->log_version - 1, "live entry");
}

static void the_walk_finds_damaged_chunks(void) {
    build_sample();
    damage_32(&mak_heap.map[1], MAK_NO_HEADER, "names no header");
    damage_32(&mak_heap.map[1], 1000, "names no header");
    damage_32(&mak_heap.map[1], mak_header_number(partial), "do not tile");
    damage_32(&mak_heap.map[2], mak_header_number(partial), "end of a chunk");
    damage_32(&large->core.kind, MAK_SPARE, "header is malformed");
    damage_32(&large->core.kind, MAK_OBJECT_BLOCK, "header is malformed");
    damage_32(&partial->core.kind, MAK_LARGE_OBJECT, "header is malformed");
    damage_32(&partial->core.kind, MAK_FREE_CHUNK, "header is malformed");
    damage_64(&partial->core.size, 50, "header is malformed");
    damage_64(&large->core.size, MIB, "header is malformed");
    damage_32(&large->core.kind, MAK_FREE_CHUNK, "free chunks are neighbours");
    damage_32(&spare->core.kind, MAK_FREE_CHUNK, "neither spare nor in the map");
    damage_64(&partial->marks[1], UINT64_C(1) << 21, "past the last object");
    damage_64(&partial->marks[0], 3, "mark count differs");
    large->mark_count = 0;
    large->marks[0] = 0;
    EXPECT(strstr(MAK_check(), "has no marks") != NULL);
}

static void the_walk_finds_damaged_lists(void) {
    build_sample();
    damage_32(&spare->next, mak_header_number(spare), "spare list is malformed");
    damage_32(&hole->next, 1000, "chunk list is malformed");
    damage_32(&mak_chunks.lists[2], mak_header_number(partial), "chunk list is malformed");
    damage_32(&mak_chunks.lists[2], MAK_NO_HEADER, "free chunk is on no list");
    uint32_t *reclaim_list = &mak_size_class_for(48, MAK_FIRST_ARENA)->reclaim_list;
    damage_32(reclaim_list, mak_header_number(hole), "reclaim list is malformed");
    damage_32(&partial->arena, MAK_FIRST_ARENA + 1, "reclaim list is malformed");
    damage_32(reclaim_list, MAK_NO_HEADER, "on no reclaim list");
    mak_chunks.headers_searched = (uint32_t)mak_heap.base->extent.headers;
    damage_32(&mak_chunks.spare_list, MAK_NO_HEADER, "spare header is lost");
}

static void the_walk_finds_damaged_idle_lists(void) {
    build_sample();
    MAK_free(small);
    mak_cache_drain_own();
    uint32_t *idle_list = &mak_size_class_for(48, MAK_FIRST_ARENA)->idle_list;
    EXPECT(*idle_list == mak_header_number(partial));
    damage_32(idle_list, mak_header_number(hole), "idle list is malformed");
    damage_32(idle_list, MAK_NO_HEADER, "has no marks");
}

static void the_walk_finds_damaged_free_lists(void) {
    build_sample();
    void **listed = mak_own_cache->lists[64 / MAK_GRANULE_BYTES].objects;
    damage_64(&listed[0], (uintptr_t)small, "not an object of its size");
    damage_64(&listed[0], (uintptr_t)listed[0] + 16, "not an object of its size");
    damage_64(&listed[0], (uintptr_t)listed[1], "twice");
    swept->marks[0] &= ~UINT64_C(2);
    swept->mark_count--;
    mak_size_class_adopt(swept);
    EXPECT(strstr(MAK_check(), "is not marked") != NULL);
    EXPECT(MAK_walk(count_object, NULL) == MAK_CORRUPT);
    mak_own_cache->lists[64 / MAK_GRANULE_BYTES].count = 0;
}

static void expect_refusal(enum MAK_status (*open_heap)(void *, size_t), uint64_t *field,
                           uint64_t value) {
    uint64_t saved = *field;
    *field = value;
    EXPECT(open_heap(region, region_bytes) == MAK_CORRUPT);
    *field = saved;
}

static void opening_refuses_a_damaged_core(void) {
    build_sample();
    struct mak_base *base = mak_heap.base;
    MAK_close();
    expect_refusal(MAK_restart, &base->extent.blocks, MIB);
    expect_refusal(MAK_restart, &large->core.size, MIB);
    expect_refusal(MAK_start_off, &base->extent.blocks, MIB);
    expect_refusal(MAK_start_off, &large->core.size, MIB);
    expect_refusal(MAK_start_off, &large->core.size, BLOCK);
    base->log[0].offset = MIB;
    expect_refusal(MAK_start_off, &base->log[0].version, base->log_version);
    EXPECT(recover().live_objects == 0);
}

static void recovery_needs_no_auxiliary_metadata(void) {
    build_sample();
    MAK_set_root(0, small);
    MAK_set_root(1, small + 8 * BLOCK);
    struct mak_heap heap = mak_heap;
    crash();
    memset(heap.map, 0xff, heap.max_blocks * sizeof heap.map[0]);
    for (size_t number = 1; number <= heap.max_blocks; number++) {
        size_t core_bytes = sizeof(struct mak_core);
        memset((char *)&heap.headers[number] + core_bytes, 0xff, sizeof *large - core_bytes);
    }
    EXPECT(recover().live_objects == 1);
}

/* A heap of this format may have been written by a library that left those bytes as they were. */
static void any_value_names_an_arena(void) {
    start_heap(MIB);
    void *objects[] = {MAK_malloc(48), MAK_malloc(1000)};
    struct mak_header *headers = mak_heap.headers;
    size_t count = mak_heap.base->extent.headers;
    MAK_close();
    for (size_t number = 1; number <= count; number++) {
        headers[number].arena = UINT32_MAX;
    }
    reopen();
    EXPECT(MAK_malloc(48) == (char *)objects[0] + 48);
    MAK_free(objects[0]);
    MAK_free(objects[1]);
    reopen();
    EXPECT(allocated_objects() == 1);
}

int main(int argc, char **argv) {
    static const struct test_case cases[] = {
        TEST_CASE(the_walk_finds_a_damaged_base),
        TEST_CASE(the_walk_finds_damaged_chunks),
        TEST_CASE(the_walk_finds_damaged_lists),
        TEST_CASE(the_walk_finds_damaged_free_lists),
        TEST_CASE(the_walk_finds_damaged_idle_lists),
        TEST_CASE(opening_refuses_a_damaged_core),
        TEST_CASE(recovery_needs_no_auxiliary_metadata),
        TEST_CASE(any_value_names_an_arena),
    };
    return run_case(cases, COUNT(cases), argc, argv);
}
