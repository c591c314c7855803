/* A linked list in a file: `list add|check FILE`. It persists with libpmem, or with -DBY_HAND with
 * its own instructions, or with -DBY_MSYNC. With -DFORGETFUL it does not persist its nodes. */
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    NODES = 4,
    FILE_BYTES = 1 << 16
};

/* Node 0 is the head. */
struct node {
    uint64_t value;
    uint64_t next;
#ifdef BY_MSYNC
    char padding[4096 - 16];
#else
    char padding[64 - 16];
#endif
};

#if defined(BY_HAND) || defined(BY_MSYNC)
#include "persist.h"

static struct node *map(const char *path) {
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, FILE_BYTES) != 0) {
        return NULL;
    }
    return mmap(NULL, FILE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
}

static void save(struct node *node) {
#ifdef BY_MSYNC
    msync(node, sizeof *node, MS_SYNC);
#else
    persist(node, sizeof *node);
#endif
}
#else
#include <libpmem.h>

static int is_pmem;

static struct node *map(const char *path) {
    return pmem_map_file(path, FILE_BYTES, PMEM_FILE_CREATE, 0600, NULL, &is_pmem);
}

static void save(struct node *node) {
    if (is_pmem) {
        pmem_persist(node, sizeof *node);
    } else {
        pmem_msync(node, sizeof *node);
    }
}
#endif

static int check(const struct node *nodes) {
    for (uint64_t index = nodes->next; index; index = nodes[index].next) {
        if (nodes[index].value != 7 * index) {
            printf("node %d is linked but empty\n", (int)index);
            return 1;
        }
    }
    return 0;
}

int main(int count, char **arguments) {
    struct node *nodes = count == 3 ? map(arguments[2]) : NULL;
    if (!nodes) {
        return 2;
    }
    if (strcmp(arguments[1], "check") == 0) {
        return check(nodes);
    }
    for (uint64_t index = 1; index <= NODES; index++) {
        nodes[index].value = 7 * index;
        nodes[index].next = nodes->next;
#ifndef FORGETFUL
        save(&nodes[index]);
#endif
        nodes->next = index;
        save(nodes);
    }
    return 0;
}
