#include "file.h"

#include "heap_file.h"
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

/* Whether creation was cut short: there is no magic number, the metadata that `format` takes
 * to be zero is zero, and so is what follows the first descriptor. */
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
    return heap_file_is_blank(heap, end + sizeof(struct undolog_descriptor), file_bytes);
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

static bool attach(struct heap_file *file, uint64_t size, uint64_t journal_bytes) {
    bool is_new = file->bytes == 0;
    uint64_t bytes = is_new ? size - size % UNDOLOG_SUPERBLOCK_BYTES : file->bytes;
    if (!is_heap_size(bytes)) {
        errno = EINVAL;
        return false;
    }
    if (!heap_file_map(file, NULL, bytes)) {
        return false;
    }
    struct undolog_header *heap = file->address;
    if (is_new || is_unfinished(heap, bytes, journal_bytes)) {
        format(heap, bytes, journal_bytes);
    } else if (heap->journal_bytes != journal_bytes || !undolog_header_is_sound(heap, bytes) ||
               !undolog_recover(heap)) {
        errno = EINVAL;
        return false;
    }
    return true;
}

struct undolog_header *undolog_file_open(const char *path, size_t size, uint64_t journal_bytes) {
    struct heap_file *file = heap_file_open(path, O_CREAT);
    if (file != NULL && !attach(file, size, journal_bytes)) {
        heap_file_close(file);
        return NULL;
    }
    return file != NULL ? file->address : NULL;
}

void undolog_file_close(struct undolog_header *heap) {
    heap_file_close(heap_file_at(heap));
}

bool undolog_file_is_synchronous(const struct undolog_header *heap) {
    return heap_file_is_synchronous(heap);
}
