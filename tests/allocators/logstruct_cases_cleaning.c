/* Cleaning, full heaps and waste. */
#include <unistd.h>

#include "chunk.h"
#include "copy.h"
#include "index.h"
#include "logstruct_support.h"

enum {
    MOST_OBJECTS = 100000
};

static uint64_t objects[MOST_OBJECTS];

static size_t fill(size_t size) {
    size_t count = 0;
    while ((objects[count] = make(size)) != 0) {
        count++;
    }
    return count;
}

static void overwritten_chunks_are_dropped_without_copying(void) {
    open_with(MIB, (struct ls_options){.clean_period = UINT_MAX, .no_cleaner_thread = 1});
    uint64_t object = make(8);
    for (uint64_t round = 1; round <= 60000; round++) {
        put(object, round);
    }
    EXPECT(ls_statistics(heap).chunks_dropped > 30 && ls_statistics(heap).chunks_copied == 0);
    reopen();
    EXPECT(get(object) == 60000);
}

static void a_tombstone_stays_as_long_as_its_piece(void) {
    open_heap(MIB);
    uint64_t dead = make(8);
    uint64_t kept = make(20000);
    discard(dead);
    ls_clean(heap, 20);
    EXPECT(open_chunk(LS_TOMBSTONES) != NULL);
    reopen();
    ls_clean(heap, 20);
    reopen();
    EXPECT(ls_size(heap, dead) == 0 && ls_statistics(heap).used_bytes == 2 * LS_CHUNK_BYTES);
    ls_clean(heap, 100);
    EXPECT(ls_statistics(heap).chunks_copied == 1);
    reopen();
    EXPECT(ls_size(heap, dead) == 0 && ls_statistics(heap).used_bytes == LS_CHUNK_BYTES);
    EXPECT(ls_size(heap, kept) == 20000);
}

static void a_full_heap_still_writes_and_frees(void) {
    static const size_t sizes[] = {8, 100, 256, 257, 1500, 2040, 2048, 2049, 30000};
    uint64_t random = 1;
    open_heap(512 * KIB);
    for (size_t index = 0; index < sizeof sizes / sizeof *sizes; index++) {
        size_t size = sizes[index];
        size_t count = fill(size);
        struct ls_statistics full = ls_statistics(heap);
        EXPECT(full.capacity_bytes - full.charged_bytes < size + 256);
        for (uint64_t round = 0; round < 5000; round++) {
            put(objects[next_random(&random) % count] + next_random(&random) % (size - 7), round);
        }
        reopen();
        EXPECT(ls_begin(heap) == 0);
        for (size_t number = 0; number < count; number++) {
            EXPECT(ls_free(heap, objects[number]) == 0);
        }
        EXPECT(ls_commit(heap) == 0);
        ls_clean(heap, 0);
        EXPECT(ls_statistics(heap).used_bytes == 0 && ls_statistics(heap).charged_bytes == 0);
    }
}

static void neighbours_share_a_tombstone(void) {
    open_heap(MIB);
    for (size_t index = 0; index < 2 * LS_GROUP_SLOTS + 1; index++) {
        objects[index] = make(200);
    }
    EXPECT(ls_begin(heap) == 0);
    for (size_t index = 0; index <= 2 * LS_GROUP_SLOTS; index++) {
        EXPECT(index % 3 == 1 || ls_free(heap, objects[index]) == 0);
    }
    EXPECT(ls_commit(heap) == 0);
    EXPECT(last_block(LS_TOMBSTONES)->seal.entry_count == 3);
    for (int round = 0; round < 2; round++) {
        for (size_t index = 0; index <= 2 * LS_GROUP_SLOTS; index++) {
            EXPECT(ls_size(heap, objects[index]) == (index % 3 == 1 ? 200 : 0));
        }
        reopen();
    }
}

/* The heap is large enough that the reserved chunks cannot make up for a wrong estimate of what
 * each chunk holds: `make` fails the test if a commit finds no room. */
static void whatever_is_admitted_fits(void) {
    open_heap(8 * MIB);
    size_t count = 0;
    for (size_t size = LS_PIECE_BYTES; size > 0; count++) {
        objects[count] = make(count % 8 == 0 ? 200 : size);
        if (objects[count] == 0) {
            size /= 2;
        }
    }
    reopen();
    EXPECT(ls_begin(heap) == 0);
    for (size_t index = 0; index < count; index++) {
        EXPECT(objects[index] == 0 || ls_free(heap, objects[index]) == 0);
    }
    EXPECT(ls_commit(heap) == 0 && ls_statistics(heap).charged_bytes == 0);
}

static void small_objects_fill_92_percent_of_a_heap(void) {
    open_heap(16 * MIB);
    EXPECT(fill(200) * 200 > 16 * MIB / 100 * 92);
}

static void large_objects_fill_96_percent_of_a_heap(void) {
    open_heap(8 * MIB);
    EXPECT(fill(2040) * 2040 > 8 * MIB / 100 * 96);
}

/* For each room that a chunk can have left, from none to enough for the whole piece. */
static void a_piece_is_split_wherever_its_chunk_ends(void) {
    static const char text[] = "split in two";
    char bytes[sizeof text];
    open_heap(MIB);
    for (size_t room = 0; room <= LS_ENTRY_HEADER_BYTES + sizeof text; room++) {
        EXPECT(ls_begin(heap) == 0);
        uint64_t filler = ls_alloc(heap, 15 * LS_PIECE_BYTES + 1824 - room);
        uint64_t object = ls_alloc(heap, 16 * LS_PIECE_BYTES + 1);
        EXPECT(ls_write(heap, object, text, sizeof text) == 0 && ls_commit(heap) == 0);
        reopen();
        uint64_t head =
            room > LS_ENTRY_HEADER_BYTES ? room - LS_ENTRY_HEADER_BYTES : LS_PIECE_BYTES;
        EXPECT(ls_index_find(heap, object)->place.head_length == head);
        discard(filler);
        ls_clean(heap, 20);
        reopen();
        EXPECT(ls_read(heap, object, bytes, sizeof bytes) == 0 && strcmp(bytes, text) == 0);
        discard(object);
        ls_clean(heap, 0);
    }
}

static void a_copied_tombstone_spares_a_home_that_is_in_use_again(void) {
    open_heap(MIB);
    uint64_t reused = make(8);
    uint64_t dead = make(8);
    EXPECT(ls_begin(heap) == 0 && ls_free(heap, reused) == 0 && ls_free(heap, dead) == 0);
    EXPECT(ls_commit(heap) == 0 && make(16) == reused);
    struct ls_chunk *victim = open_chunk(LS_TOMBSTONES);
    ls_chunk_close(victim);
    EXPECT(ls_copy_out(heap, victim, ++heap->clock));
    reopen();
    EXPECT(ls_size(heap, reused) == 16 && ls_size(heap, dead) == 0);
}

/* The stall of a commit, counted in chunks. It replaces an object, or overwrites a part of one. */
static void no_commit_cleans_two_chunks_at_90_percent_full(void) {
    static const char bytes[200];
    size_t count = 8 * MIB / 100 * 90 / 1000;
    uint64_t random = 1;
    uint64_t cleaned = 0;
    open_with(8 * MIB, (struct ls_options){.clean_period = UINT_MAX, .no_cleaner_thread = 1});
    for (size_t index = 0; index < count; index++) {
        objects[index] = make(1000);
    }
    for (size_t round = 0; round < 4000; round++) {
        uint64_t *object = &objects[next_random(&random) % count];
        EXPECT(ls_begin(heap) == 0);
        if (round % 2 == 0) {
            EXPECT(ls_free(heap, *object) == 0 && (*object = ls_alloc(heap, 1000)) != 0);
        }
        EXPECT(ls_write(heap, *object, bytes, sizeof bytes) == 0 && ls_commit(heap) == 0);
        struct ls_statistics now = ls_statistics(heap);
        EXPECT(now.chunks_copied + now.chunks_dropped - cleaned <= 1);
        cleaned = now.chunks_copied + now.chunks_dropped;
    }
    EXPECT(cleaned > 100);
}

static void an_update_with_no_room_aborts(void) {
    static char bytes[280 * KIB];
    open_heap(512 * KIB);
    uint64_t object = make(sizeof bytes);
    memset(bytes, 1, sizeof bytes);
    EXPECT(ls_begin(heap) == 0);
    uint64_t other = ls_alloc(heap, 8);
    EXPECT(ls_write(heap, object, bytes, sizeof bytes) == 0);
    EXPECT(ls_commit(heap) == -1 && errno == ENOSPC);
    EXPECT(get(object) == 0 && ls_size(heap, other) == 0);
    put(object, 2);
}

static size_t allocate_phase(size_t least, size_t most, uint64_t *random) {
    size_t count = 0;
    for (size_t bytes = 0, size; bytes < 4 * MIB; bytes += size) {
        size = least + next_random(random) % (most - least + 1);
        objects[count] = make(size);
        EXPECT(objects[count++] != 0);
    }
    return count;
}

/* W1 to W3 of the paper, with 4 MiB to a phase and one object to a transaction. */
static void cleaning_leaves_under_8_percent_waste(void) {
    static const struct {
        size_t least, most, then_least, then_most, freed_tenths;
    } loads[] = {{100, 150, 200, 250, 0}, {100, 150, 200, 250, 9}, {1000, 2000, 1500, 2500, 9}};
    uint64_t random = 1;
    for (size_t load = 0; load < sizeof loads / sizeof *loads; load++) {
        open_heap(16 * MIB);
        size_t count = allocate_phase(loads[load].least, loads[load].most, &random);
        for (size_t index = 0; index < count; index++) {
            if (next_random(&random) % 10 < loads[load].freed_tenths) {
                discard(objects[index]);
            }
        }
        allocate_phase(loads[load].then_least, loads[load].then_most, &random);
        struct ls_statistics before = ls_statistics(heap);
        ls_clean(heap, 100);
        struct ls_statistics after = ls_statistics(heap);
        double waste = 1 - (double)after.live_bytes / (double)after.used_bytes;
        printf("W%zu: %.1f%% before packing, %.1f%% after\n", load + 1,
               100 - 100 * (double)before.live_bytes / (double)before.used_bytes, 100 * waste);
        EXPECT(waste < 0.08);
        ls_close(heap);
        EXPECT(unlink(path) == 0);
    }
    heap = NULL;
}

const struct test_case cleaning_cases[] = {
    {"overwritten_chunks_are_dropped_without_copying",
     overwritten_chunks_are_dropped_without_copying},
    {"a_tombstone_stays_as_long_as_its_piece", a_tombstone_stays_as_long_as_its_piece},
    {"a_full_heap_still_writes_and_frees", a_full_heap_still_writes_and_frees},
    {"neighbours_share_a_tombstone", neighbours_share_a_tombstone},
    {"whatever_is_admitted_fits", whatever_is_admitted_fits},
    {"small_objects_fill_92_percent_of_a_heap", small_objects_fill_92_percent_of_a_heap},
    TEST_CASE(large_objects_fill_96_percent_of_a_heap),
    TEST_CASE(a_piece_is_split_wherever_its_chunk_ends),
    TEST_CASE(a_copied_tombstone_spares_a_home_that_is_in_use_again),
    TEST_CASE(no_commit_cleans_two_chunks_at_90_percent_full),
    {"an_update_with_no_room_aborts", an_update_with_no_room_aborts},
    {"cleaning_leaves_under_8_percent_waste", cleaning_leaves_under_8_percent_waste},
    {NULL, NULL}};
