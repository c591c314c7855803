#include "file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_sound(const struct ls_header *header, uint64_t bytes) {
    return header->magic == LS_MAGIC && ls_is_known_format(header->format) &&
           header->heap_bytes == bytes && header->chunks_used <= ls_chunk_number(bytes);
}

/* Whether the header page holds nothing but a part of what `format` writes first. */
static bool is_unfinished(const struct ls_header *header, uint64_t bytes) {
    const char *rest = (const char *)&header->chunks_used;
    size_t rest_bytes = LS_HEADER_BYTES - offsetof(struct ls_header, chunks_used);
    return header->magic == 0 && (header->format == 0 || ls_is_known_format(header->format)) &&
           (header->heap_bytes == 0 || header->heap_bytes == bytes) && rest[0] == 0 &&
           memcmp(rest, rest + 1, rest_bytes - 1) == 0;
}

/* Recovery, which always follows, makes the magic number durable. */
static void format(struct ls_header *header, uint64_t bytes) {
    header->format = LS_FORMAT;
    header->heap_bytes = bytes;
    persist(header, sizeof *header); /* the header, before the magic number that vouches for it */
    header->magic = LS_MAGIC;
}

/* On a DAX file system, only MAP_SYNC makes a flush enough. Other file systems refuse it. */
static struct ls_header *map(int file, uint64_t bytes) {
    int access = PROT_READ | PROT_WRITE;
    void *address = mmap(NULL, bytes, access, MAP_SHARED_VALIDATE | MAP_SYNC, file, 0);
    if (address == MAP_FAILED) {
        address = mmap(NULL, bytes, access, MAP_SHARED, file, 0);
    }
    return address == MAP_FAILED ? NULL : address;
}

static struct ls_header *attach(int file, uint64_t file_bytes, uint64_t size) {
    uint64_t bytes = file_bytes ? file_bytes : size;
    if (bytes < LS_HEAP_BYTES_MIN || bytes > LS_HEAP_BYTES_MAX) {
        errno = EINVAL;
        return NULL;
    }
    bool is_sized = file_bytes != 0 || ftruncate(file, (off_t)bytes) == 0;
    struct ls_header *header = is_sized ? map(file, bytes) : NULL;
    if (header != NULL && is_unfinished(header, bytes)) {
        format(header, bytes);
    }
    if (header != NULL && !is_sound(header, bytes)) {
        munmap(header, bytes);
        errno = EINVAL;
        return NULL;
    }
    return header;
}

struct ls_header *ls_file_open(const char *path, size_t size) {
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0) {
        return NULL;
    }
    struct stat status;
    struct ls_header *header = NULL;
    if (fstat(file, &status) == 0) {
        header = attach(file, (uint64_t)status.st_size, size);
    }
    int error = errno;
    close(file);
    errno = error;
    return header;
}

void ls_file_close(struct ls_header *header, uint64_t bytes) {
    munmap(header, bytes);
}
