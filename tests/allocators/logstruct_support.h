/* What the C tests of the log-structured heap share. */
#ifndef LOGSTRUCT_SUPPORT_H
#define LOGSTRUCT_SUPPORT_H

#include <errno.h>
#include <limits.h>
#include <string.h>

#include "cases.h"
#include "heap.h"

enum {
    KIB = 1024,
    MIB = 1024 * KIB
};

/* Each table ends with a null name. */
extern const struct test_case api_cases[], cleaning_cases[], damage_cases[], thread_cases[];
extern const struct test_case background_cases[], isolation_cases[];
extern char path[PATH_MAX];
extern struct ls_heap *heap;

static inline void open_with(size_t size, struct ls_options options) {
    heap = ls_open(path, size, &options);
    EXPECT(heap != NULL);
    EXPECT(ls_check(heap) == NULL);
}

static inline void open_heap(size_t size) {
    open_with(size, (struct ls_options){0});
}

/* Closing saves nothing, so this is a recovery. */
static inline void reopen(void) {
    struct ls_options options = heap->options;
    EXPECT(ls_check(heap) == NULL);
    ls_close(heap);
    open_with(0, options);
}

static inline uint64_t next_random(uint64_t *state) {
    *state = *state * UINT64_C(6364136223846793005) + 1;
    return *state >> 33;
}

/* These three are a transaction each. `make` returns 0 if the heap is full. */
static inline uint64_t make(size_t size) {
    EXPECT(ls_begin(heap) == 0);
    uint64_t object = ls_alloc(heap, size);
    EXPECT(object != 0 || errno == ENOMEM);
    EXPECT(ls_commit(heap) == 0);
    return object;
}

static inline void discard(uint64_t object) {
    EXPECT(ls_begin(heap) == 0);
    EXPECT(ls_free(heap, object) == 0);
    EXPECT(ls_commit(heap) == 0);
}

static inline void put(uint64_t home, uint64_t word) {
    EXPECT(ls_begin(heap) == 0);
    EXPECT(ls_write(heap, home, &word, sizeof word) == 0);
    EXPECT(ls_commit(heap) == 0);
}

static inline uint64_t get(uint64_t home) {
    uint64_t word;
    EXPECT(ls_read(heap, home, &word, sizeof word) == 0);
    return word;
}

static inline pthread_t start_thread(void *(*body)(void *), void *argument) {
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, body, argument) == 0);
    return thread;
}

static inline void join_thread(pthread_t thread) {
    EXPECT(pthread_join(thread, NULL) == 0);
}

static inline struct ls_chunk *open_chunk(enum ls_kind kind) {
    return heap->threads->logs.open[kind];
}

static inline struct ls_block *last_block(enum ls_kind kind) {
    return ls_block_at(heap, ls_position_of(heap, open_chunk(kind)) + open_chunk(kind)->last_block);
}

#endif
