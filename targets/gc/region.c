/* Maps a file as the region of memory that a heap lives in. */
#include "heap_file.h"
#include "makalu.h"

/* A process has only one heap online, so it may safely map a file that it has locked itself. */
static struct heap_file *share_own_lock(const char *path) {
    struct stat wanted, status;
    struct heap_file *shared = NULL;
    int error = stat(path, &wanted) == 0 ? EBUSY : errno;
    pthread_mutex_lock(&heap_files_lock);
    for (struct heap_file *own = heap_files; own != NULL && error == EBUSY; own = own->next) {
        if (fstat(own->descriptor, &status) == 0 && status.st_dev == wanted.st_dev &&
            status.st_ino == wanted.st_ino) {
            shared = heap_file_adopt(fcntl(own->descriptor, F_DUPFD_CLOEXEC, 0));
            error = shared == NULL ? errno : 0;
        }
    }
    pthread_mutex_unlock(&heap_files_lock);
    errno = error;
    return shared;
}

void *MAK_map_region(const char *path, void *address, size_t size) {
    struct heap_file *file = heap_file_open(path, O_CREAT);
    if (file == NULL && errno == EBUSY) {
        file = share_own_lock(path);
    }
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
