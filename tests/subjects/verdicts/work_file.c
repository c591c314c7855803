/* The allocator scribbles in a second file, and never syncs it. Opening empties that file in one of
 * several ways, and demands that it then reads as zeros. The way "but-one" spares its first byte.
 */
#include "slots.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum {
    WORK_BYTES = 4 * PAGE_BYTES
};

static int work;

int after_open(void) {
    char path[PATH_MAX];
    char bytes[WORK_BYTES];
    snprintf(path, sizeof path, "%s.work", heap_path);
    work = open(path, O_RDWR | O_CREAT | (way_is("O_TRUNC") ? O_TRUNC : 0), 0600);
    bool failed = way_is("truncate") && truncate(path, 0);
    failed |= (way_is("ftruncate") || way_is("but-one")) && ftruncate(work, way_is("but-one"));
    failed |= ftruncate(work, WORK_BYTES) || pread(work, bytes, WORK_BYTES, 0) != WORK_BYTES;
    return failed || bytes[0] || memcmp(bytes, bytes + 1, WORK_BYTES - 1) ? -1 : 0;
}

void before_alloc(void) {
    char bytes[WORK_BYTES];
    memset(bytes, 1, WORK_BYTES);
    pwrite(work, bytes, WORK_BYTES, 0);
}

void before_close(void) {
    ftruncate(work, 0);
    close(work);
}
