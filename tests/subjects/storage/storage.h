/* What slots.c keeps its heap in. mapped.c has the plainest way to do each thing, as a weak
 * definition, and each of the other files replaces a few of them.
 *
 * The environment chooses among the ways that a file has (WAY) and among its faults (FAULT), so
 * that each file is compiled only once.
 */
#ifndef STORAGE_H
#define STORAGE_H

#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Offsets in the heap. A cell is a word of which only the first byte counts. */
enum {
    PAGE = 4096,
    SLOTS = 24,
    CELL_BYTES = 8,
    OBJECT_BYTES = 128,
    ROOT = 0,
    SPARE = 1024, /* for the storage's own use */
    READY_CELLS = PAGE,
    USED_CELLS = 2 * PAGE,
    FIRST_SLOT = 3 * PAGE, /* each slot has a page */
    HEAP_BYTES = FIRST_SLOT + SLOTS * PAGE,
    READ_WRITE = PROT_READ | PROT_WRITE
};

int storage_open(const char *dir, size_t size);
void storage_close(void);
char *storage_address(size_t offset);
void storage_persist(size_t offset, size_t size);

/* What is added to an offset to make a reference. */
uint64_t storage_bias(void);

/* Make the heap at least this long. */
void storage_reach(size_t end);

char storage_read_cell(size_t offset);
void storage_write_cell(size_t offset, char value);
void storage_lock(void);
void storage_unlock(void);

const char *storage_check(void);

/* mapped.c's, for the other files. */
extern char *heap;
extern int heap_file;
bool way(const char *name);
bool fault(const char *name);
int open_in(const char *dir, const char *name, int flags);
char *map_file(void *address, size_t size, int flags, int file, size_t offset);

/* Set heap_file and heap. Returns 0 on success. */
int map_heap(const char *dir, int open_flags);

#endif
