/* What the subjects of this folder share. The variable WAY chooses a bug, or a right variant. */
#ifndef COMMON_H
#define COMMON_H

#include <fcntl.h>
#include <persist.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static inline bool way_is(const char *name) {
    return strstr(getenv("WAY"), name);
}

static inline void put(uint64_t *word, uint64_t value) {
    *(volatile uint64_t *)word = value;
    persist(word, sizeof *word);
}

/* The file is made at least `size` bytes long, and stays open. */
static inline void *map_file(const char *dir, size_t size, size_t mapped, int *file) {
    char path[4096];
    snprintf(path, sizeof path, "%s/heap", dir);
    *file = open(path, O_RDWR | O_CREAT, 0600);
    if ((size_t)lseek(*file, 0, SEEK_END) < size && ftruncate(*file, size) != 0) {
        abort();
    }
    return mmap(NULL, mapped, PROT_READ | PROT_WRITE, MAP_SHARED, *file, 0);
}

/* The key of one of the default operations, and a number for its value that is 0 if it has none. */
static inline int key_of(const char *operation, uint64_t *value) {
    const char *key = strchr(operation, ' ') + 2;
    *value = 0;
    for (const char *next = key + 2; *next; next++) {
        *value = (*value * 31 + *next) | 1;
    }
    return (key[0] - '0') * 10 + key[1] - '0';
}

static inline void write_pair(void (*write)(const void *, size_t), uint64_t key, uint64_t value) {
    uint64_t pair[] = {key, value};
    write(pair, value ? sizeof pair : 0);
}

#endif
