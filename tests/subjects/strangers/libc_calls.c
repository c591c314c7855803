/* The allocator of ../verdicts/slots.c, with calls of libc that published allocators make. */
#include "../verdicts/slots.h"

#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>

enum {
    FAR_OFFSET = 1 << 20,
    MOST_FILE_BYTES = 1 << 20,
    STAT_BLOCK_BYTES = 512
};

static void set_attributes(void) {
    pthread_mutexattr_t *attributes = spare;
    pthread_mutexattr_init(attributes);
    pthread_mutexattr_setpshared(attributes, PTHREAD_PROCESS_SHARED);
    if (!way_is("unflushed-attributes")) {
        make_durable(attributes, sizeof *attributes);
    }
}

/* A heap that has a root has had its attributes set. */
static bool has_lost_attributes(void) {
    int shared;
    pthread_mutexattr_getpshared(spare, &shared);
    return heap->root && shared != PTHREAD_PROCESS_SHARED;
}

static void print(void) {
    fprintf(stderr, "opened %zu bytes\n", heap_bytes);
    fputs("ready\n", stderr);
    fputc('\n', stdout);
    fflush(stdout);
}

static void lock_robust_mutex(void) {
    pthread_mutexattr_t attributes;
    pthread_mutex_t mutex;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&mutex, &attributes);
    pthread_mutex_lock(&mutex);
    pthread_mutex_unlock(&mutex);
}

static bool is_sparse(void) {
    struct stat status;
    fstat(heap_file, &status);
    return status.st_blocks * STAT_BLOCK_BYTES < MOST_FILE_BYTES;
}

/* Only a fill of the heap asks for one byte. It then touches every page of the file. */
void note_size(size_t size) {
    for (size_t offset = 0; size == 1 && offset < heap_bytes && way_is("fill");
         offset += PAGE_BYTES) {
        (void)((volatile char *)heap)[offset];
    }
}

/* Returns whether the hole reads as zeros, and takes no space. */
static bool punch_hole(void) {
    volatile char *far = (char *)spare + FAR_OFFSET;
    *far = 1;
    madvise(spare, heap_bytes - SPARE_OFFSET, MADV_REMOVE);
    return *far == 0 && is_sparse();
}

int after_open(void) {
    if (way_is("attributes") || way_is("unflushed-attributes")) {
        if (has_lost_attributes()) {
            return -1;
        }
        if (!heap->root) {
            set_attributes();
        }
    } else if (way_is("print")) {
        print();
    } else if (way_is("list")) {
        return closedir(fdopendir(open("/", O_RDONLY | O_DIRECTORY)));
    } else if (way_is("hole")) {
        return !punch_hole();
    } else if (way_is("fill")) {
        return !is_sparse();
    } else if (way_is("robust")) {
        lock_robust_mutex();
    }
    return 0;
}
