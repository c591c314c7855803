/* The heap is in the directory that HEAP_DIRECTORY names, whatever ct_open is given. */
#include "storage.h"
#include <errno.h>
#include <sys/statfs.h>

static int make_with_parents(const char *dir) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/", dir);
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        if (mkdir(path, 0700) != 0 && errno != EEXIST) {
            return -1;
        }
        *slash = '/';
    }
    return 0;
}

static int look_at(const char *dir) {
    struct statfs system;
    struct statx status;
    return statfs(dir, &system) || faccessat(AT_FDCWD, dir, W_OK, 0) ||
           statx(AT_FDCWD, dir, 0, STATX_TYPE, &status);
}

__attribute__((constructor)) static void map_early(void) {
    if (way("constructor")) {
        map_heap(getenv("HEAP_DIRECTORY"), 0);
    }
}

int storage_open(const char *given, size_t size) {
    (void)given, (void)size;
    const char *dir = getenv("HEAP_DIRECTORY");
    if (way("constructor")) {
        return heap ? 0 : -1;
    }
    if (way("chdir")) {
        return chdir(dir) || map_heap(".", 0);
    }
    return (way("parents") && make_with_parents(dir)) || look_at(dir) || map_heap(dir, 0);
}
