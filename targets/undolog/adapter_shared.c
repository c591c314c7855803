#include "adapter_shared.h"

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int adapter_open(int (*start)(const char *heapfile, size_t size), const char *dir, size_t size) {
    static const char name[] = "/heap";
    char path[PATH_MAX];
    size_t length = strlen(dir);
    if (length + sizeof name > sizeof path) {
        return -1;
    }
    memcpy(path, dir, length);
    memcpy(path + length, name, sizeof name);
    return start(path, size);
}

/* A reference is stored atomically only if it is aligned, and blocks of 10, 12, 14, 20 and 28
 * bytes are not. So ask for whole words, as sizeof would for a struct that holds one. */
size_t adapter_whole_words(size_t size) {
    size_t padded = size + -size % sizeof(ct_ref);
    return padded < size ? size : padded;
}

void adapter_require(int result, const char *name) {
    if (result != 0) {
        perror(name);
        abort();
    }
}

void ct_close(void) {
    PMA_exit();
}

ct_ref ct_get_root(void) {
    return PMA_getRoot();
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
