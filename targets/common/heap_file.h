/* Opens, locks and maps the file that a heap lives in.
 *
 * The lock keeps a second user out until the file is closed, or its process has ended. A child that
 * fork makes shares the lock. Each source file that includes this has its own list of open files.
 */
#ifndef HEAP_FILE_H
#define HEAP_FILE_H

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* A file is taken to be blank, and may become a heap, only if it starts with so many zeros. Disk
 * images are the files that start with the most, and their first data lies within this. */
enum {
    HEAP_FILE_BLANK_BYTES = 128 * 1024
};

struct heap_file {
    int descriptor;
    uint64_t bytes;
    void *address;       /* NULL until it is mapped */
    bool is_synchronous; /* MAP_SYNC was granted, so a write-back from the cache is durable */
    struct heap_file *next;
};

static struct heap_file *heap_files;
static pthread_mutex_t heap_files_lock = PTHREAD_MUTEX_INITIALIZER;

/* False with errno set, to EBUSY if someone else has the lock. */
static inline bool heap_file_lock(int descriptor) {
    if (flock(descriptor, LOCK_EX | LOCK_NB) == 0) {
        return true;
    }
    errno = errno == EWOULDBLOCK ? EBUSY : errno;
    return false;
}

/* Leaves errno as it is. */
static inline void heap_file_close(struct heap_file *file) {
    int error = errno;
    if (file->address != NULL) {
        pthread_mutex_lock(&heap_files_lock);
        struct heap_file **link = &heap_files;
        while (*link != file) {
            link = &(*link)->next;
        }
        *link = file->next;
        pthread_mutex_unlock(&heap_files_lock);
        munmap(file->address, file->bytes);
    }
    close(file->descriptor);
    free(file);
    errno = error;
}

/* Lock an open file, and take over its descriptor. That may be the -1 of a call that failed. */
static inline struct heap_file *heap_file_adopt(int descriptor) {
    if (descriptor < 0) {
        return NULL;
    }
    struct heap_file *file = calloc(1, sizeof *file);
    if (file == NULL) {
        close(descriptor);
        return NULL;
    }
    struct stat status;
    file->descriptor = descriptor;
    if (!heap_file_lock(descriptor) || fstat(descriptor, &status) != 0) {
        heap_file_close(file);
        return NULL;
    }
    file->bytes = (uint64_t)status.st_size;
    return file;
}

/* `flags` is O_CREAT or 0. Returns NULL with errno set, to EBUSY if the file is in use. */
static inline struct heap_file *heap_file_open(const char *path, int flags) {
    return heap_file_adopt(open(path, flags | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR));
}

/* Map the file at `address`, or anywhere if that is NULL. An empty one first grows to `new_bytes`.
 * False with errno set, to EADDRINUSE if something else is at the address. */
static inline bool heap_file_map(struct heap_file *file, void *address, uint64_t new_bytes) {
    if (file->bytes == 0 && ftruncate(file->descriptor, (off_t)new_bytes) != 0) {
        return false;
    }
    file->bytes = file->bytes == 0 ? new_bytes : file->bytes;
    int access = PROT_READ | PROT_WRITE;
    int flags = MAP_SHARED_VALIDATE | MAP_SYNC; /* which only a DAX file system grants */
    void *mapped = mmap(address, file->bytes, access, flags, file->descriptor, 0);
    file->is_synchronous = mapped != MAP_FAILED;
    if (mapped == MAP_FAILED) {
        mapped = mmap(address, file->bytes, access, MAP_SHARED, file->descriptor, 0);
    }
    if (mapped == MAP_FAILED) {
        return false;
    }
    if (address != NULL && mapped != address) {
        munmap(mapped, file->bytes);
        errno = EADDRINUSE;
        return false;
    }
    file->address = mapped;
    pthread_mutex_lock(&heap_files_lock);
    file->next = heap_files;
    heap_files = file;
    pthread_mutex_unlock(&heap_files_lock);
    return true;
}

/* The file that is mapped at `address`, or NULL. */
static inline struct heap_file *heap_file_at(const void *address) {
    pthread_mutex_lock(&heap_files_lock);
    struct heap_file *file = heap_files;
    while (file != NULL && file->address != address) {
        file = file->next;
    }
    pthread_mutex_unlock(&heap_files_lock);
    return file;
}

static inline bool heap_file_is_synchronous(const void *address) {
    const struct heap_file *file = heap_file_at(address);
    return file != NULL && file->is_synchronous;
}

/* Whether a heap of `bytes` is blank from `offset` on. */
static inline bool heap_file_is_blank(const void *heap, uint64_t offset, uint64_t bytes) {
    const char *rest = (const char *)heap + offset;
    uint64_t end = bytes < HEAP_FILE_BLANK_BYTES ? bytes : HEAP_FILE_BLANK_BYTES;
    return offset >= end || (rest[0] == 0 && memcmp(rest, rest + 1, end - offset - 1) == 0);
}

#endif
