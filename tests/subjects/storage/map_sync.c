/* Write-backs where MAP_SYNC is granted, and msync where it is not. */
#include "persist.h"
#include "storage.h"

static bool granted;

int storage_open(const char *dir, size_t size) {
    (void)size;
    heap_file = open_in(dir, "heap", O_CREAT);
    if (ftruncate(heap_file, HEAP_BYTES) != 0) {
        return -1;
    }
    heap = map_file(NULL, HEAP_BYTES, MAP_SHARED_VALIDATE | MAP_SYNC, heap_file, 0);
    granted = heap;
    if (!granted && !way("required")) {
        heap = map_file(NULL, HEAP_BYTES, MAP_SHARED, heap_file, 0);
    }
    return heap ? 0 : -1;
}

void storage_persist(size_t offset, size_t size) {
    if (granted || fault("refusal-ignored")) {
        persist(heap + offset, size);
    } else {
        msync(heap + offset / PAGE * PAGE, PAGE, MS_SYNC);
    }
}
