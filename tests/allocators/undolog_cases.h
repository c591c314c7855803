/* What the undo-log allocator's test cases share. */
#ifndef UNDOLOG_CASES_H
#define UNDOLOG_CASES_H

#include <errno.h>
#include <pthread.h>
#include <string.h>

#include "cases.h"
#include "session.h"

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    SUPERBLOCK = UNDOLOG_SUPERBLOCK_BYTES,
    DESCRIPTOR = UNDOLOG_DESCRIPTOR_BYTES
};

/* Each table ends with a null name. */
extern const struct test_case thread_cases[];
extern const struct test_case recovery_cases[];
extern const struct test_case damage_cases[];

void start(size_t size);

/* The blocks that PMA_walk visits, in a heap that must be valid. */
size_t allocated_count(void);

/* The size of the one block that fills the heap. */
size_t whole_heap(void);

/* Expect a valid heap with no block allocated, and all its space within reach. */
void expect_all_free(void);

/* The calling thread's pool list for blocks of `size`. */
struct undolog_free_list *own_list(size_t size);

struct undolog_descriptor *descriptor_of(PP block);
pthread_t spawn(void *(*body)(void *), void *argument);

#endif
