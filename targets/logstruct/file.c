#include "file.h"

#include "heap.h"
#include "heap_file.h"

static bool is_sound(const struct ls_header *header, uint64_t bytes) {
    return header->magic == LS_MAGIC && ls_is_known_format(header->format) &&
           header->heap_bytes == bytes && header->chunks_used <= ls_chunk_number(bytes);
}

/* Whether the file holds nothing but a part of what `format` writes first. */
static bool is_unfinished(const struct ls_header *header, uint64_t bytes) {
    return header->magic == 0 && (header->format == 0 || ls_is_known_format(header->format)) &&
           (header->heap_bytes == 0 || header->heap_bytes == bytes) &&
           heap_file_is_blank(header, offsetof(struct ls_header, chunks_used), bytes);
}

/* Recovery, which always follows, makes the magic number durable. */
static void format(struct ls_header *header, uint64_t bytes) {
    header->format = LS_FORMAT;
    header->heap_bytes = bytes;
    persist(header, sizeof *header); /* the header, before the magic number that vouches for it */
    header->magic = LS_MAGIC;
}

static bool attach(struct heap_file *file, uint64_t size) {
    bool is_new = file->bytes == 0;
    uint64_t bytes = is_new ? size : file->bytes;
    if (bytes < LS_HEAP_BYTES_MIN || bytes > LS_HEAP_BYTES_MAX) {
        errno = EINVAL;
        return false;
    }
    if (!heap_file_map(file, NULL, bytes)) {
        return false;
    }
    if (is_new || is_unfinished(file->address, bytes)) {
        format(file->address, bytes);
    }
    if (!is_sound(file->address, bytes)) {
        errno = EINVAL;
        return false;
    }
    return true;
}

struct ls_header *ls_file_open(const char *path, size_t size) {
    struct heap_file *file = heap_file_open(path, O_CREAT);
    if (file != NULL && !attach(file, size)) {
        heap_file_close(file);
        return NULL;
    }
    return file != NULL ? file->address : NULL;
}

void ls_file_close(struct ls_header *header) {
    heap_file_close(heap_file_at(header));
}

int ls_survives_power_loss(struct ls_heap *heap) {
    return heap_file_is_synchronous(heap->header);
}
