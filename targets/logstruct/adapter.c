/* Connects the log-structured heap to crashtest. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "crashtest.h"
#include "logstruct.h"

/* A thread of the heap's own would make each crash far slower to check, so the committing threads
 * clean. A variant can build with that thread, and with ls_begin_isolated. */
#ifndef ADAPTER_NO_CLEANER_THREAD
#define ADAPTER_NO_CLEANER_THREAD 1
#endif
#ifndef ADAPTER_BEGIN
#define ADAPTER_BEGIN ls_begin
#endif

/* A short workload fills few chunks. Clean often and eagerly, so that crashes land in cleaning.
 * The benchmarks replace this function. */
__attribute__((weak)) const struct ls_options *adapter_options(void) {
    static const struct ls_options options = {
        .clean_period = 10, .clean_percent = 50, .no_cleaner_thread = ADAPTER_NO_CLEANER_THREAD};
    return &options;
}

static struct ls_heap *heap;

static void must(int result, const char *call) {
    if (result != 0) {
        perror(call);
        abort();
    }
}

int ct_open(const char *dir, size_t size) {
    static const char name[] = "/heap";
    char path[PATH_MAX];
    size_t length = strlen(dir);
    if (length + sizeof name > sizeof path) {
        return -1;
    }
    memcpy(path, dir, length);
    memcpy(path + length, name, sizeof name);
    heap = ls_open(path, size, adapter_options());
    return heap != NULL ? 0 : -1;
}

void ct_close(void) {
    ls_close(heap);
}

void ct_begin(void) {
    must(ADAPTER_BEGIN(heap), "ls_begin");
}

void ct_commit(void) {
    must(ls_commit(heap), "ls_commit");
}

void ct_abort(void) {
    ls_abort(heap);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)refs;
    return ls_alloc(heap, size);
}

void ct_free(ct_ref ref) {
    must(ls_free(heap, ref), "ls_free");
}

ct_ref ct_get_root(void) {
    return ls_get_root(heap);
}

void ct_set_root(ct_ref ref) {
    must(ls_set_root(heap, ref), "ls_set_root");
}

void ct_read(ct_ref ref, size_t offset, void *to, size_t size) {
    must(ls_read(heap, ref + offset, to, size), "ls_read");
}

void ct_write(ct_ref ref, size_t offset, const void *from, size_t size) {
    must(ls_write(heap, ref + offset, from, size), "ls_write");
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    ls_walk(heap, visit);
}

const char *ct_check(void) {
    return ls_check(heap);
}
