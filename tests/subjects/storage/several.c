/* The header, each table of cells, and the slots are four files in three directories. */
#include "storage.h"

enum {
    FILES = 4
};

static const char *const NAMES[FILES] = {"header", "cells/ready", "cells/deep/used", "slots"};
static int files[FILES];
static char *starts[FILES];

static size_t file_of(size_t offset) {
    return offset < FIRST_SLOT ? offset / PAGE : FILES - 1;
}

static void make_directory(const char *dir, const char *name) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", dir, name);
    mkdir(path, 0700);
}

int storage_open(const char *dir, size_t size) {
    (void)size;
    int header = open_in(dir, NAMES[0], 0);
    bool creates = header < 0 || !fault("first-file-means-all");
    if (header >= 0) {
        close(header);
    }
    make_directory(dir, "cells");
    make_directory(dir, "cells/deep");
    for (size_t file = 0; file < FILES; file++) {
        size_t bytes = file == FILES - 1 ? SLOTS * PAGE : PAGE;
        files[file] = open_in(dir, NAMES[file], creates ? O_CREAT : 0);
        if (ftruncate(files[file], bytes) != 0) {
            return -1;
        }
        starts[file] = map_file(NULL, bytes, MAP_SHARED, files[file], 0);
    }
    return 0;
}

void storage_close(void) {
    for (size_t file = 0; file < FILES; file++) {
        close(files[file]);
    }
}

char *storage_address(size_t offset) {
    return starts[file_of(offset)] + (offset - file_of(offset) * PAGE);
}

void storage_persist(size_t offset, size_t size) {
    (void)size;
    fsync(files[fault("wrong-file") ? 0 : file_of(offset)]);
}
