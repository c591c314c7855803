/* The allocator syncs each word over a page cache, and makes its file in several ways. With SYNCS
 * set, it also makes the syncs that the way needs on a disk. */
#include "slots.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static char folder[PATH_MAX / 2];

void make_durable(const void *address, size_t size) {
    uintptr_t lead = (uintptr_t)address % PAGE_BYTES;
    msync((char *)address - lead, lead + size, MS_SYNC);
}

static const char *in_folder(char *path, const char *name) {
    snprintf(path, PATH_MAX, "%s/%s", folder, name);
    return path;
}

static int sync_folder(void) {
    int file = open(folder, O_RDONLY);
    return fsync(file) || close(file);
}

static int create_in_place(const char *path, size_t size) {
    int file = open(path, O_RDWR | O_CREAT, 0600); /* the creation */
    bool failed = ftruncate(file, size) || fsync(file);
    if (getenv("SYNCS")) {
        failed |= sync_folder(); /* the cure */
    }
    return failed ? -1 : file;
}

/* The file gets its name only when it has its size, so an opening that finds it trusts that. */
static int create_aside(const char *path, size_t size) {
    char draft[PATH_MAX];
    int file = open(in_folder(draft, "draft"), O_RDWR | O_CREAT, 0600);
    bool failed = ftruncate(file, size); /* the resizing */
    if (way_is("rename") || getenv("SYNCS")) {
        failed |= fsync(file);
    }
    failed |= sync_folder();
    failed |= rename(draft, path); /* the renaming */
    if (way_is("size") || getenv("SYNCS")) {
        failed |= sync_folder();
    }
    return failed ? -1 : file;
}

/* A draft that is found is thrown away. */
static int open_or_create_aside(const char *path, size_t size) {
    char draft[PATH_MAX];
    int file = open(path, O_RDWR);
    unlink(in_folder(draft, "draft"));
    return file >= 0 ? file : create_aside(path, size);
}

static void make_marks(void) {
    for (int number = 0; number < 10; number++) {
        char path[PATH_MAX];
        mkdir(in_folder(path, (char[]){'0' + number, '\0'}), 0700);
    }
}

int open_heap_file(const char *path, size_t size) {
    snprintf(folder, sizeof folder, "%.*s", (int)(strlen(path) - strlen("/heap")), path);
    if (way_is("many")) {
        make_marks();
    }
    return way_is("rename") || way_is("size") || way_is("both") ? open_or_create_aside(path, size)
                                                                : create_in_place(path, size);
}

void before_close(void) {
    char path[PATH_MAX];
    if (way_is("unfollowed")) {
        mknod(in_folder(path, "mark"), S_IFREG | 0600, 0);
    }
}
