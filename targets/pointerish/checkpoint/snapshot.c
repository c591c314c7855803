#include "snapshot.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "heap.h"

enum {
    BUFFER_BYTES = 16 * 1024
};

/* Gathers small ranges into few writes. The first error sticks. */
struct writer {
    int file;
    int error;
    uint64_t offset; /* Where the buffer goes in the file. */
    size_t used;
    char buffer[BUFFER_BYTES];
};

static int write_at(int file, const void *from, size_t size, uint64_t offset) {
    for (size_t done = 0; done < size;) {
        ssize_t written =
            pwrite(file, (const char *)from + done, size - done, (off_t)(offset + done));
        if (written < 0 && errno != EINTR) {
            return errno;
        }
        done += written < 0 ? 0 : (size_t)written;
    }
    return 0;
}

static void drain(struct writer *writer) {
    if (writer->error == 0) {
        writer->error = write_at(writer->file, writer->buffer, writer->used, writer->offset);
    }
    writer->offset += writer->used;
    writer->used = 0;
}

static void append(struct writer *writer, const void *from, size_t size) {
    for (size_t done = 0; done < size;) {
        size_t room = BUFFER_BYTES - writer->used;
        size_t part = size - done < room ? size - done : room;
        memcpy(writer->buffer + writer->used, (const char *)from + done, part);
        writer->used += part;
        done += part;
        if (part == room) {
            drain(writer);
        }
    }
}

static void append_range(void *start, size_t size, void *writer) {
    struct snapshot_range range = {bytes_between(pma_heap.header, start), size};
    append(writer, &range, sizeof range);
    append(writer, start, size);
}

int snapshot_write(int file) {
    struct writer writer = {.file = file, .offset = sizeof(struct snapshot_header)};
    bool whole = pma_walk_state(append_range, &writer) == PMA_OK;
    drain(&writer);
    if (!whole || writer.error != 0) {
        return whole ? writer.error : EINVAL;
    }
    struct snapshot_header header = {
        .magic = SNAPSHOT_MAGIC,
        .heap_bytes = bytes_between(pma_heap.header, pma_heap.bound),
        .end = writer.offset,
    };
    size_t skipped = sizeof header.sequence;
    return write_at(file, (const char *)&header + skipped, sizeof header - skipped, skipped);
}

int snapshot_mark_valid(int file, uint64_t sequence) {
    return write_at(file, &sequence, sizeof sequence, offsetof(struct snapshot_header, sequence));
}

int snapshot_read_header(int file, struct snapshot_header *header) {
    memset(header, 0, sizeof *header);
    if (pread(file, header, sizeof *header, 0) < 0) {
        return errno;
    }
    bool blank = header->sequence == 0 && header->magic == 0;
    return blank || header->magic == SNAPSHOT_MAGIC ? 0 : EINVAL;
}

/* Give the heap file this size and this header, and let the allocator map it. */
static int start_heap(const char *path, uint64_t size, const struct header *header) {
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0) {
        return errno;
    }
    int error =
        ftruncate(file, (off_t)size) == 0 ? write_at(file, header, sizeof *header, 0) : errno;
    close(file);
    return error == 0 && pma_init(0, path) != PMA_OK ? EINVAL : error;
}

int snapshot_start_empty(const char *path, size_t size) {
    static const struct header blank;
    if (truncate(path, 0) != 0 && errno != ENOENT) { /* A killed creation may have left one. */
        return errno;
    }
    return start_heap(path, size - size % (size_t)sysconf(_SC_PAGESIZE), &blank);
}

/* The range at `offset`, or NULL if it does not lie within both the snapshot and the heap. */
static const struct snapshot_range *range_at(const char *bytes, uint64_t offset,
                                             const struct snapshot_header *header) {
    const struct snapshot_range *range = (const struct snapshot_range *)(bytes + offset);
    bool sound = offset + sizeof *range <= header->end && range->size % WORD_BYTES == 0 &&
                 range->size <= header->end - offset - sizeof *range &&
                 range->size <= header->heap_bytes &&
                 range->offset <= header->heap_bytes - range->size;
    return sound ? range : NULL;
}

/* The insides of free blocks keep whatever the heap file held, which nothing reads. */
static int restore_ranges(const char *bytes, const struct snapshot_header *header,
                          const char *path) {
    uint64_t offset = sizeof *header;
    const struct snapshot_range *range = range_at(bytes, offset, header);
    const struct header *heap = (const struct header *)(bytes + offset + sizeof *range);
    if (range == NULL || range->size < sizeof *heap || heap->magic != HEAP_MAGIC) {
        return EINVAL;
    }
    int error = start_heap(path, header->heap_bytes, heap);
    while (error == 0 && offset < header->end) {
        range = range_at(bytes, offset, header);
        if (range == NULL) {
            pma_close();
            return EINVAL;
        }
        memcpy((char *)pma_heap.header + range->offset, range + 1, range->size);
        offset += sizeof *range + range->size;
    }
    return error;
}

int snapshot_restore(int file, const struct snapshot_header *header, const char *path) {
    struct stat status;
    if (fstat(file, &status) != 0 || header->end > (uint64_t)status.st_size) {
        return EINVAL;
    }
    char *bytes = mmap(NULL, (size_t)status.st_size, PROT_READ, MAP_SHARED, file, 0);
    if (bytes == MAP_FAILED) {
        return errno;
    }
    int error = restore_ranges(bytes, header, path);
    munmap(bytes, (size_t)status.st_size);
    return error;
}
