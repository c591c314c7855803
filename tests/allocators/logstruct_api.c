/* The interface of the log-structured heap. Usage: PROGRAM CASE DIR */
#include <sys/stat.h>

#include "logstruct_support.h"

char path[PATH_MAX];
struct ls_heap *heap;
static uint64_t walked_bytes;

static void add_walked(uint64_t object, size_t size) {
    EXPECT(ls_size(heap, object) == size);
    walked_bytes += size;
}

static void objects_are_zero_and_keep_their_size(void) {
    static const size_t sizes[] = {1, 63, 64, 65, 2047, 2048, 2049, 4096, 16385, 100000};
    static char bytes[100001];
    uint64_t total = 0;
    open_heap(MIB);
    for (size_t index = 0; index < sizeof sizes / sizeof *sizes; index++) {
        size_t size = sizes[index];
        uint64_t object = make(size);
        reopen();
        memset(bytes, 1, size);
        EXPECT(ls_size(heap, object) == size);
        EXPECT(ls_read(heap, object, bytes, size) == 0 && memchr(bytes, 1, size) == NULL);
        EXPECT(ls_read(heap, object, bytes, size + 1) == -1 && errno == EINVAL);
        total += size;
    }
    ls_walk(heap, add_walked);
    EXPECT(walked_bytes == total && ls_statistics(heap).live_bytes == total);
}

static void abort_and_close_undo_a_transaction(void) {
    open_heap(MIB);
    uint64_t kept = make(16);
    uint64_t freed = make(16);
    for (int closes = 0; closes < 2; closes++) {
        EXPECT(ls_begin(heap) == 0);
        uint64_t object = ls_alloc(heap, 5000);
        EXPECT(ls_write(heap, kept, &object, sizeof object) == 0);
        EXPECT(ls_set_root(heap, kept) == 0 && ls_set_root(heap, object) == 0);
        EXPECT(ls_free(heap, freed) == 0);
        EXPECT(get(kept) == object && ls_get_root(heap) == object && ls_size(heap, freed) == 0);
        if (closes) {
            ls_close(heap);
            open_heap(MIB);
        } else {
            ls_abort(heap);
        }
        EXPECT(get(kept) == 0 && ls_get_root(heap) == 0 && ls_size(heap, freed) == 16);
        EXPECT(ls_size(heap, object) == 0 && ls_statistics(heap).live_bytes == 32);
    }
}

static void misuse_is_refused(void) {
    uint64_t word = 1;
    open_heap(MIB);
    uint64_t object = make(5000);
    EXPECT(ls_commit(heap) == -1 && errno == EINVAL);
    EXPECT(ls_alloc(heap, 8) == 0 && errno == EINVAL);
    EXPECT(ls_free(heap, object) == -1 && ls_set_root(heap, 1) == -1);
    EXPECT(ls_write(heap, object, &word, sizeof word) == -1);
    EXPECT(ls_begin(heap) == 0 && ls_begin(heap) == -1);
    EXPECT(ls_alloc(heap, 0) == 0 && errno == EINVAL);
    EXPECT(ls_alloc(heap, SIZE_MAX) == 0 && errno == ENOMEM);
    const uint64_t strays[] = {0, 8, LS_ROOT_HOME, object + 4996, object + 8192, UINT64_MAX};
    for (size_t index = 0; index < sizeof strays / sizeof *strays; index++) {
        EXPECT(ls_free(heap, strays[index]) == -1 && errno == EINVAL);
        EXPECT(ls_write(heap, strays[index], "12345678", sizeof word) == -1);
        EXPECT(ls_read(heap, strays[index], &word, sizeof word) == -1);
    }
    EXPECT(get(object + 4992) == 0);
    EXPECT(ls_free(heap, object + LS_PIECE_BYTES) == -1);
    EXPECT(ls_free(heap, object) == 0 && ls_free(heap, object) == -1);
    EXPECT(ls_write(heap, object, &word, sizeof word) == -1);
    EXPECT(ls_commit(heap) == 0);
}

static void sizes_range_from_256_kib_to_64_gib(void) {
    struct stat status;
    EXPECT(ls_open(path, LS_HEAP_BYTES_MIN - 1, NULL) == NULL && errno == EINVAL);
    EXPECT(ls_open(path, LS_HEAP_BYTES_MAX + 1, NULL) == NULL && errno == EINVAL);
    open_heap(LS_HEAP_BYTES_MAX);
    uint64_t object = make(8);
    put(object, 7);
    reopen();
    EXPECT(get(object) == 7);
    EXPECT(stat(path, &status) == 0 && status.st_blocks < 16 * KIB);
}

static void adjacent_writes_become_one_entry(void) {
    static const uint64_t offsets[] = {16, 0, 32, 8, 24, 4, 100};
    open_heap(MIB);
    uint64_t object = make(200);
    EXPECT(ls_begin(heap) == 0);
    for (size_t index = 0; index < sizeof offsets / sizeof *offsets; index++) {
        EXPECT(ls_write(heap, object + offsets[index], "12345678", 8) == 0);
    }
    EXPECT(ls_commit(heap) == 0);
    EXPECT(last_block(LS_UPDATES)->seal.entry_count == 2);
    EXPECT(open_chunk(LS_UPDATES)->written_bytes == 40 + 8 + 2 * LS_ENTRY_HEADER_BYTES);
}

static void the_cache_hits_and_is_never_stale(void) {
    open_heap(MIB);
    uint64_t object = make(64);
    for (uint64_t offset = 0; offset < 64; offset += 8) {
        get(object + offset);
    }
    EXPECT(ls_statistics(heap).cache_misses == 1 && ls_statistics(heap).cache_hits == 7);
    uint64_t other = make(64);
    put(other, 5);
    discard(object);
    ls_clean(heap, 100); /* the freed node now maps something else */
    EXPECT(ls_size(heap, object) == 0 && get(other) == 5);
}

enum {
    MODEL_OBJECTS = 24,
    MODEL_BYTES = 6000
};

static struct model {
    uint64_t object;
    size_t size;
    char bytes[MODEL_BYTES];
} models[MODEL_OBJECTS];

static void change(struct model *model, uint64_t *random) {
    if (model->object == 0) {
        model->size = 1 + next_random(random) % (next_random(random) % 2 ? 100 : MODEL_BYTES);
        model->object = ls_alloc(heap, model->size);
        memset(model->bytes, 0, model->size);
    } else if (next_random(random) % 16 == 0) {
        EXPECT(ls_free(heap, model->object) == 0);
        model->object = 0;
    } else {
        size_t start = next_random(random) % model->size;
        size_t length = 1 + next_random(random) % (model->size - start);
        memset(model->bytes + start, (int)next_random(random), length);
        EXPECT(ls_write(heap, model->object + start, model->bytes + start, length) == 0);
    }
}

static void compare(const struct model *model) {
    char bytes[MODEL_BYTES];
    if (model->object != 0) {
        EXPECT(ls_read(heap, model->object, bytes, model->size) == 0);
        EXPECT(memcmp(bytes, model->bytes, model->size) == 0);
    }
}

static void random_transactions_match_a_model(void) {
    uint64_t random = 1;
    open_with(320 * KIB, (struct ls_options){.clean_period = 150});
    for (int round = 0; round < 6000; round++) {
        EXPECT(ls_begin(heap) == 0);
        struct model *model = &models[next_random(&random) % MODEL_OBJECTS];
        for (int step = 0; step < 4; step++) {
            model = step % 3 ? model : &models[next_random(&random) % MODEL_OBJECTS];
            change(model, &random);
            compare(model);
        }
        EXPECT(ls_commit(heap) == 0);
        if (next_random(&random) % 100 == 0) {
            reopen();
        }
        uint64_t live_bytes = 0;
        for (model = models; model < models + MODEL_OBJECTS; model++) {
            compare(model);
            live_bytes += model->object ? model->size : 0;
        }
        EXPECT(ls_statistics(heap).live_bytes == live_bytes);
    }
}

const struct test_case api_cases[] = {
    {"objects_are_zero_and_keep_their_size", objects_are_zero_and_keep_their_size},
    {"abort_and_close_undo_a_transaction", abort_and_close_undo_a_transaction},
    {"misuse_is_refused", misuse_is_refused},
    {"sizes_range_from_256_kib_to_64_gib", sizes_range_from_256_kib_to_64_gib},
    {"adjacent_writes_become_one_entry", adjacent_writes_become_one_entry},
    {"the_cache_hits_and_is_never_stale", the_cache_hits_and_is_never_stale},
    {"random_transactions_match_a_model", random_transactions_match_a_model},
    {NULL, NULL}};

int main(int argc, char **argv) {
    const struct test_case *tables[] = {api_cases,    cleaning_cases,   damage_cases,
                                        thread_cases, background_cases, isolation_cases};
    EXPECT(argc == 3);
    snprintf(path, sizeof path, "%s/heap", argv[2]);
    run_case_of_tables(tables, COUNT(tables), argv[1]);
    if (heap != NULL) {
        EXPECT(ls_check(heap) == NULL);
        ls_close(heap);
    }
    return 0;
}
