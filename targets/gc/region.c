/* Maps a file as the region of memory that a heap lives in. */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "makalu.h"

static bool give_size(int file, size_t size) {
    struct stat status;
    if (fstat(file, &status) != 0) {
        return false;
    }
    if (status.st_size == 0) {
        return ftruncate(file, (off_t)size) == 0;
    }
    if ((size_t)status.st_size != size) {
        errno = EINVAL;
        return false;
    }
    return true;
}

/* On persistent memory, only MAP_SYNC makes a cache write-back enough. Other files refuse it. */
static void *map_file(int file, void *address, size_t size) {
    int access = PROT_READ | PROT_WRITE;
    void *region = mmap(address, size, access, MAP_SHARED_VALIDATE | MAP_SYNC, file, 0);
    if (region == MAP_FAILED) {
        region = mmap(address, size, access, MAP_SHARED, file, 0);
    }
    if (region == MAP_FAILED) {
        return NULL;
    }
    if (address != NULL && region != address) {
        munmap(region, size);
        errno = EADDRINUSE;
        return NULL;
    }
    return region;
}

void *MAK_map_region(const char *path, void *address, size_t size) {
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0) {
        return NULL;
    }
    void *region = give_size(file, size) ? map_file(file, address, size) : NULL;
    int error = errno;
    close(file);
    errno = error;
    return region;
}

void MAK_unmap_region(void *region, size_t size) {
    munmap(region, size);
}
