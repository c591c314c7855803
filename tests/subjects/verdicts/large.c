/* A correct allocator that does something on a large scale. With UNFLUSHED set it never flushes
 * what its steps store. */
#include "slots.h"

#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum {
    PAGES = 1500,
    TABLE_LINES = 20000
};

static char *area;

static void *work(void *unused) {
    struct timespec used;
    do {
        clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    } while (used.tv_nsec < 100000000);
    return unused;
}

static int map_pages(size_t stride) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s.area", heap_path);
    int file = open_heap_file(path, PAGES * PAGE_BYTES);
    area = mmap(NULL, PAGES * stride, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (size_t page = 0; page < PAGES; page++) {
        mmap(area + page * stride, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file,
             page * PAGE_BYTES);
    }
    area += (PAGES - 1) * stride;
    return close(file);
}

static void format_table(void) {
    uint64_t (*table)[8] = spare;
    for (int line = TABLE_LINES; !table[0][0] && line-- > 0;) {
        table[line][0] = 1;
        make_durable(table[line], LINE_BYTES);
    }
}

int after_open(void) {
    pthread_t helper;
    if (way_is("long-creation")) {
        format_table();
    }
    if (way_is("join")) {
        return pthread_create(&helper, NULL, work, NULL) || pthread_join(helper, NULL);
    }
    return way_is("neighbours") ? map_pages(PAGE_BYTES)
           : way_is("apart")    ? map_pages(2 * PAGE_BYTES)
                                : 0;
}

void put_word(uint64_t *word, uint64_t value) {
    *word = value;
    if (!getenv("UNFLUSHED")) {
        make_durable(word, sizeof *word);
    }
}

void before_alloc(void) {
    if (area) {
        put_word((uint64_t *)area, *(uint64_t *)area + 1);
    }
}

void before_close(void) {
    if (way_is("flush-all")) {
        make_durable(heap, heap_bytes);
    }
    size_t end = way_is("persist-each") ? heap_bytes : 0;
    for (size_t at = 0; at < end; at += LINE_BYTES) {
        make_durable((char *)heap + at, LINE_BYTES);
    }
}
