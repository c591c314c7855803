/* Heaps that cannot be tested, because they are not in the files. */
#include "storage.h"

int storage_open(const char *dir, size_t size) {
    (void)size;
    if (way("unused-file") && map_heap(dir, 0) != 0) {
        return -1;
    }
    if (way("private")) {
        heap_file = open_in(dir, "heap", O_CREAT);
        if (ftruncate(heap_file, HEAP_BYTES) != 0) {
            return -1;
        }
        heap = map_file(NULL, HEAP_BYTES, MAP_PRIVATE, heap_file, 0);
    } else if (way("malloc")) {
        heap = calloc(1, HEAP_BYTES);
    } else {
        heap = map_file(NULL, HEAP_BYTES, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    }
    return heap ? 0 : -1;
}

void storage_close(void) {
}
