/* Each opening makes calls that must fail, as they do on a disk, and some that must not. */
#include "slots.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define EXPECT(condition)                                                                          \
    if (!(condition)) {                                                                            \
        return __LINE__;                                                                           \
    }

static _Alignas(PAGE_BYTES) char page[2 * PAGE_BYTES];

static int try_direct(int file) {
    int copy = dup(file);
    EXPECT(fcntl(copy, F_GETFL) & O_DIRECT);
    EXPECT(pwrite(file, page, PAGE_BYTES, 0) == PAGE_BYTES);
    EXPECT(pwrite(copy, page, 24, 0) == -1 && errno == EINVAL);
    EXPECT(pwrite(file, page + 8, PAGE_BYTES, 0) == -1 && errno == EINVAL);
    EXPECT(pread(file, page, PAGE_BYTES, 8) == -1 && errno == EINVAL);
    EXPECT(fcntl(file, F_SETFL, 0) == 0 && pread(copy, page, 24, 8) == 24);
    return close(copy);
}

static int try_read_only(int file) {
    void *block;
    EXPECT(ftruncate(file, heap_bytes) == -1);
    EXPECT(posix_fallocate(file, 0, 1) == EBADF);
    EXPECT(posix_fallocate(heap_file, 0, 0) == EINVAL);
    EXPECT(mmap(NULL, heap_bytes, PROT_WRITE, MAP_SHARED, file, 0) == MAP_FAILED);
    EXPECT(msync(heap, 2 * heap_bytes, MS_SYNC) == -1 && errno == ENOMEM);
    EXPECT(madvise((char *)heap + 8, 8, MADV_WILLNEED) == -1 && errno == EINVAL);
    EXPECT(pwrite(heap_file, page, 8, -1) == -1 && errno == EINVAL);
    EXPECT(posix_memalign(&block, 24, 8) == EINVAL);
    return 0;
}

int after_open(void) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s.label", heap_path);
    int direct = open(path, O_RDWR | O_CREAT | O_DIRECT, 0600);
    int read_only = open(heap_path, O_RDONLY);
    int line = try_direct(direct);
    line = line ? line : try_read_only(read_only);
    close(direct);
    close(read_only);
    return line;
}
