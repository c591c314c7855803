/* References are addresses, so the heap must be mapped where it was. */
#include "storage.h"

static char *const ADDRESS = (char *)0x100000000000;

int storage_open(const char *dir, size_t size) {
    (void)size;
    int flags = way("MAP_FIXED") ? MAP_FIXED : way("MAP_FIXED_NOREPLACE") ? MAP_FIXED_NOREPLACE : 0;
    heap_file = open_in(dir, "heap", O_CREAT);
    if (ftruncate(heap_file, HEAP_BYTES) != 0) {
        return -1;
    }
    if (fault("anywhere")) {
        heap = map_file(NULL, HEAP_BYTES, MAP_SHARED, heap_file, 0);
    } else if (fault("moved")) {
        /* The second page is in the way, so the first has to move. */
        char *pages = map_file(NULL, 2 * PAGE, MAP_SHARED, heap_file, 0);
        heap = mremap(pages, PAGE, HEAP_BYTES, MREMAP_MAYMOVE);
    } else {
        heap = map_file(ADDRESS, HEAP_BYTES, MAP_SHARED | flags, heap_file, 0);
    }
    return heap ? 0 : -1;
}

uint64_t storage_bias(void) {
    return (uintptr_t)heap;
}
