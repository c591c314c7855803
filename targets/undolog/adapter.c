/* Connects the undo-log allocator to crashtest. */
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "crashtest.h"
#include "undolog.h"

int ct_open(const char *dir, size_t size) {
    static const char name[] = "/heap";
    char path[PATH_MAX];
    size_t length = strlen(dir);
    if (length + sizeof name > sizeof path) {
        return -1;
    }
    memcpy(path, dir, length);
    memcpy(path + length, name, sizeof name);
    return PMA_start(path, size);
}

void ct_close(void) {
    PMA_exit();
}

/* A reference is stored atomically only if it is aligned, and blocks of 10, 12, 14, 20 and 28
 * bytes are not. So ask for whole words, as sizeof would for a struct that holds one. */
ct_ref ct_alloc(size_t size, unsigned refs) {
    size_t padding = refs > 0 ? -size % sizeof(ct_ref) : 0;
    return size + padding < size ? NULLPP : PMA_malloc(size + padding);
}

void ct_free(ct_ref ref) {
    if (PMA_free(ref) != 0) {
        perror("PMA_free");
        abort();
    }
}

ct_ref ct_get_root(void) {
    return PMA_getRoot();
}

void ct_set_root(ct_ref ref) {
    PMA_setRoot(ref);
}

void *ct_addr(ct_ref ref) {
    return PMA_getVA(ref);
}

void ct_walk(void (*visit)(ct_ref ref, size_t size)) {
    const char *problem = PMA_walk(visit);
    if (problem != NULL) {
        fprintf(stderr, "PMA_walk: %s\n", problem);
        abort();
    }
}

const char *ct_check(void) {
    return PMA_check();
}
