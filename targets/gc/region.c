/* Maps a file as the region of memory that a heap lives in. */
#include "heap_file.h"
#include "makalu.h"

void *MAK_map_region(const char *path, void *address, size_t size) {
    struct heap_file *file = heap_file_open(path, O_CREAT);
    if (file == NULL) {
        return NULL;
    }
    if (file->bytes != 0 && file->bytes != size) {
        errno = EINVAL;
    } else if (heap_file_map(file, address, size)) {
        return file->address;
    }
    heap_file_close(file);
    return NULL;
}

void MAK_unmap_region(void *region, size_t size) {
    struct heap_file *file = heap_file_at(region);
    if (file != NULL) {
        heap_file_close(file);
    } else {
        munmap(region, size);
    }
}

int MAK_survives_power_loss(const void *region) {
    return heap_file_is_synchronous(region);
}
