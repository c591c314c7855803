#include "file.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "log.h"

static bool is_heap_size(uint64_t bytes) {
    return bytes >= UNDOLOG_HEAP_BYTES_MIN && bytes <= UNDOLOG_HEAP_BYTES_MAX &&
           bytes % UNDOLOG_SUPERBLOCK_BYTES == 0;
}

static uint64_t slot_count_for(uint64_t heap_bytes, uint64_t journal_bytes) {
    uint64_t share =
        journal_bytes == 0 ? UNDOLOG_HEAP_BYTES_PER_SLOT : UNDOLOG_HEAP_BYTES_PER_JOURNAL;
    uint64_t count = heap_bytes / share;
    return count < UNDOLOG_SLOTS_MAX ? count : UNDOLOG_SLOTS_MAX;
}

static PP first_superblock_for(uint64_t heap_bytes, uint64_t journal_bytes) {
    uint64_t slot_bytes = sizeof(struct undolog_log) + sizeof(struct undolog_pool) + journal_bytes;
    return undolog_whole_superblocks(sizeof(struct undolog_header) +
                                     slot_count_for(heap_bytes, journal_bytes) * slot_bytes);
}

bool undolog_header_is_sound(const struct undolog_header *heap, uint64_t file_bytes) {
    return heap->magic == UNDOLOG_MAGIC && heap->heap_bytes == file_bytes &&
           heap->slot_count == slot_count_for(file_bytes, heap->journal_bytes) &&
           heap->first_superblock == first_superblock_for(file_bytes, heap->journal_bytes) &&
           heap->slots_used <= heap->slot_count;
}

/* Whether creation was cut short: there is no magic number, and the metadata that `format` takes
 * to be zero is zero. */
static bool is_unfinished(struct undolog_header *heap, uint64_t file_bytes,
                          uint64_t journal_bytes) {
    if (heap->magic != 0 || heap->slots_used != 0 || heap->root != NULLPP) {
        return false;
    }
    PP end = first_superblock_for(file_bytes, journal_bytes);
    for (PP at = offsetof(struct undolog_header, classes); at < end; at += sizeof(uint64_t)) {
        const uint64_t *word = undolog_at(heap, at);
        if (*word != 0) {
            return false;
        }
    }
    return true;
}

/* Make the whole superblock region one empty run. */
static void format(struct undolog_header *heap, uint64_t heap_bytes, uint64_t journal_bytes) {
    PP first = first_superblock_for(heap_bytes, journal_bytes);
    struct undolog_descriptor *run = undolog_descriptor(heap, first);
    run->size_class = UNDOLOG_CLASS_EMPTY;
    run->run_bytes = heap_bytes - first;
    run->bytes_before = 0;
    run->prior = NULLPP;
    run->next = NULLPP;
    persist_flush_line(run);

    heap->heap_bytes = heap_bytes;
    heap->slot_count = slot_count_for(heap_bytes, journal_bytes);
    heap->first_superblock = first;
    heap->journal_bytes = journal_bytes;
    heap->empty = first;
    persist_flush(heap, offsetof(struct undolog_header, classes));
    persist_fence(); /* the new heap, before the magic number that vouches for it */

    heap->magic = UNDOLOG_MAGIC;
    /* undolog-tx passes without this fence, because PMA_txStart has another; PMA_start has none. */
    persist(&heap->magic, sizeof heap->magic); /* the magic number, before the heap is used */
}

/* On a DAX file system, only MAP_SYNC makes a flush enough. Other file systems refuse it. */
static struct undolog_header *map(int file, uint64_t bytes) {
    int access = PROT_READ | PROT_WRITE;
    void *address = mmap(NULL, bytes, access, MAP_SHARED_VALIDATE | MAP_SYNC, file, 0);
    if (address == MAP_FAILED) {
        address = mmap(NULL, bytes, access, MAP_SHARED, file, 0);
    }
    return address == MAP_FAILED ? NULL : address;
}

static struct undolog_header *create(int file, uint64_t size, uint64_t journal_bytes) {
    uint64_t bytes = size - size % UNDOLOG_SUPERBLOCK_BYTES;
    if (!is_heap_size(bytes)) {
        errno = EINVAL;
        return NULL;
    }
    if (ftruncate(file, (off_t)bytes) != 0) {
        return NULL;
    }
    struct undolog_header *heap = map(file, bytes);
    if (heap != NULL) {
        format(heap, bytes, journal_bytes);
    }
    return heap;
}

static struct undolog_header *reopen(int file, uint64_t bytes, uint64_t journal_bytes) {
    if (!is_heap_size(bytes)) {
        errno = EINVAL;
        return NULL;
    }
    struct undolog_header *heap = map(file, bytes);
    if (heap == NULL) {
        return NULL;
    }
    if (is_unfinished(heap, bytes, journal_bytes)) {
        format(heap, bytes, journal_bytes);
    } else if (heap->journal_bytes != journal_bytes || !undolog_header_is_sound(heap, bytes) ||
               !undolog_recover(heap)) {
        munmap(heap, bytes);
        errno = EINVAL;
        return NULL;
    }
    return heap;
}

struct undolog_header *undolog_file_open(const char *path, size_t size, uint64_t journal_bytes) {
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0) {
        return NULL;
    }
    struct undolog_header *heap = NULL;
    struct stat status;
    if (fstat(file, &status) == 0) {
        heap = status.st_size == 0 ? create(file, size, journal_bytes)
                                   : reopen(file, (uint64_t)status.st_size, journal_bytes);
    }
    int error = errno;
    close(file);
    errno = error;
    return heap;
}

void undolog_file_close(struct undolog_header *heap) {
    munmap(heap, heap->heap_bytes);
}
