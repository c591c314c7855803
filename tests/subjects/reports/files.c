/* A crash can leave a file empty or missing, which recovery does not expect. */
#include "slots.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

static void count(void) {
    put_word(spare, *(uint64_t *)spare + 1);
}

int open_heap_file(const char *path, size_t size) {
    int file = open(path, O_RDWR);
    if (file >= 0 && way_is("mapped")) {
        return file;
    }
    file = open(path, O_RDWR | O_CREAT, 0600);     /* @create */
    return ftruncate(file, size) == 0 ? file : -1; /* @resize */
}

/* A second file, which must have its size if it exists. */
static int open_log(const char *path) {
    struct stat status;
    if (stat(path, &status) == 0) {
        return status.st_size ? 0 : -1;
    }
    int file = open(path, O_RDWR | O_CREAT, 0600); /* @create-log */
    count();
    int result = ftruncate(file, PAGE_BYTES); /* @resize-log */
    close(file);
    return result;
}

/* A second file, which must exist once the heap has been opened. */
static int replace_list(const char *path) {
    char fresh[PATH_MAX + 16];
    snprintf(fresh, sizeof fresh, "%s.new", path);
    if (heap->padding[0] && access(path, F_OK) != 0) {
        return -1;
    }
    for (int round = 0; round < 2; round++) {
        close(open(fresh, O_RDWR | O_CREAT, 0600));
        unlink(path);        /* @remove */
        rename(fresh, path); /* @rename */
        count();
        put_word(&heap->padding[0], 1);
    }
    return 0;
}

int after_open(void) {
    char path[PATH_MAX + 8];
    snprintf(path, sizeof path, "%s-<b>", heap_path);
    count();
    return way_is("refused") ? open_log(path) : way_is("missing") ? replace_list(path) : 0;
}
