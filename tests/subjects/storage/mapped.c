/* The defaults: one file, mapped whole, with plain stores, write-backs and fences. */
#include "storage.h"

#ifndef WITHOUT_FLUSHES
#include "persist.h"
#endif

#define DEFAULT __attribute__((weak))

char *heap;
int heap_file;

static bool is_set_to(const char *variable, const char *name) {
    const char *value = getenv(variable);
    return value && strcmp(value, name) == 0;
}

bool way(const char *name) {
    return is_set_to("WAY", name);
}

bool fault(const char *name) {
    return is_set_to("FAULT", name);
}

int open_in(const char *dir, const char *name, int flags) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", dir, name);
    return open(path, O_RDWR | flags, 0600);
}

char *map_file(void *address, size_t size, int flags, int file, size_t offset) {
    char *start = mmap(address, size, READ_WRITE, flags, file, offset);
    return start == MAP_FAILED ? NULL : start;
}

int map_heap(const char *dir, int open_flags) {
    heap_file = open_in(dir, "heap", O_CREAT | open_flags);
    if (ftruncate(heap_file, HEAP_BYTES) != 0) {
        return -1;
    }
    heap = map_file(NULL, HEAP_BYTES, MAP_SHARED, heap_file, 0);
    return heap ? 0 : -1;
}

DEFAULT int storage_open(const char *dir, size_t size) {
    (void)size;
    return map_heap(dir, 0);
}

DEFAULT void storage_close(void) {
    close(heap_file);
}

DEFAULT char *storage_address(size_t offset) {
    return heap + offset;
}

#ifndef WITHOUT_FLUSHES
DEFAULT void storage_persist(size_t offset, size_t size) {
    persist(storage_address(offset), size);
}
#endif

DEFAULT uint64_t storage_bias(void) {
    return 0;
}

DEFAULT void storage_reach(size_t end) {
    (void)end;
}

DEFAULT char storage_read_cell(size_t offset) {
    return *storage_address(offset);
}

DEFAULT void storage_write_cell(size_t offset, char value) {
    *storage_address(offset) = value;
}

DEFAULT void storage_lock(void) {
}

DEFAULT void storage_unlock(void) {
}

DEFAULT const char *storage_check(void) {
    return NULL;
}
