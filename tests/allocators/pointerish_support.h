/* What the C tests of the pointerish allocator share. Each runs as `PROGRAM CASE DIR`. */
#ifndef POINTERISH_SUPPORT_H
#define POINTERISH_SUPPORT_H

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "cases.h"
#include "heap.h"

#define HEAP_FILE "heap.pma"

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    HEAP_BYTES = MIB
};

static inline void resize_file(const char *path, size_t size) {
    int file = open(path, O_RDWR | O_CREAT, 0600);
    EXPECT(file >= 0);
    EXPECT(ftruncate(file, (off_t)size) == 0);
    close(file);
}

static inline void open_new_heap(size_t size) {
    resize_file(HEAP_FILE, 0);
    resize_file(HEAP_FILE, size);
    EXPECT(pma_init(0, HEAP_FILE) == 0);
}

static inline void reopen(void) {
    pma_close();
    EXPECT(pma_init(0, HEAP_FILE) == 0);
}

static inline struct block *block_of(void *object) {
    return (struct block *)((char *)object - WORD_BYTES);
}

static inline size_t random_below(size_t limit) {
    static unsigned short seed[3] = {1, 2, 3};
    return (size_t)nrand48(seed) % limit;
}

static inline void count_visit(void *start, size_t size, void *count) {
    (void)start;
    (void)size;
    *(size_t *)count += 1;
}

static inline size_t count_objects(void) {
    size_t count = 0;
    EXPECT(pma_walk(count_visit, &count) == 0);
    return count;
}

static inline bool is_filled(const void *object, size_t size, unsigned char value) {
    const unsigned char *bytes = object;
    return size == 0 || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

/* Whether the last failure was `error`. Clears it. */
static inline bool failed_with(int error) {
    bool same = pma_errno == error;
    pma_errno = PMA_OK;
    return same;
}

/* `cases` ends with a null name. */
static inline int run_case(const struct test_case *cases, int argc, char **argv) {
    EXPECT(argc == 3 && chdir(argv[2]) == 0);
    run_named_case(cases, SIZE_MAX, argv[1]);
    return 0;
}

#endif
