/* Opening, formatting and closing the heap file, and its root. */
#include "heap.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "address.h"
#include "free_list.h"
#include "heap_file.h"

struct heap pma_heap;
static int locked_file; /* Open for as long as the heap is, since that holds the lock. */

static int map_at(int file, void *address, size_t size) {
    int flags = MAP_SHARED | MAP_FIXED_NOREPLACE;
    void *mapped = mmap(address, size, PROT_READ | PROT_WRITE, flags, file, 0);
    if (mapped == MAP_FAILED) {
        return pma_fail(PMA_CANNOT_MAP);
    }
    if (mapped != address) {
        /* Before Linux 4.17 the address is only a hint. */
        munmap(mapped, size);
        return pma_fail(PMA_CANNOT_MAP);
    }
    pma_heap.header = mapped;
    pma_heap.bound = (struct block *)((char *)mapped + size);
    return PMA_OK;
}

/* Touches only the first and the last page of the file. */
static void format(struct header *header) {
    header->magic = FORMATTING_MAGIC;
    persist_order(); /* A process killed from here on leaves a file that is formatted again. */
    header->address = header;
    header->afirst = heap_first_block();
    header->bound = pma_heap.bound;
    header->root = NULL;
    memset(header->occupied, 0, sizeof header->occupied);
    memset(header->free_lists, 0, sizeof header->free_lists);
    free_list_add_space(header, header->afirst, header->bound);
    persist_order(); /* The file is a heap only once all the above is in it. */
    header->magic = HEAP_MAGIC;
}

static int create_heap(int file, size_t size) {
    void *address = pma_choose_address(size);
    if (address == NULL) {
        return pma_fail(PMA_NO_ADDRESS);
    }
    int error = map_at(file, address, size);
    if (error == PMA_OK) {
        format(pma_heap.header);
    }
    return error;
}

static bool is_blank(int file, size_t size) {
    void *start = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
    if (start == MAP_FAILED) {
        return false;
    }
    bool blank = heap_file_is_blank(start, 0, size);
    munmap(start, size);
    return blank;
}

static int open_heap(int file) {
    if (!heap_file_lock(file)) {
        return pma_fail(errno == EBUSY ? PMA_IN_USE : PMA_CANNOT_OPEN);
    }
    struct stat status;
    if (fstat(file, &status) != 0) {
        return pma_fail(PMA_CANNOT_OPEN);
    }
    if (status.st_size == 0 || status.st_size % sysconf(_SC_PAGESIZE) != 0) {
        return pma_fail(PMA_BAD_FILE_SIZE);
    }
    size_t size = (size_t)status.st_size;
    struct header stored;
    ssize_t geometry_bytes = offsetof(struct header, root);
    if (pread(file, &stored, (size_t)geometry_bytes, 0) != geometry_bytes) {
        return pma_fail(PMA_CANNOT_OPEN);
    }
    if (stored.magic == FORMATTING_MAGIC ||
        (stored.magic == 0 &&
         is_blank(file, size < HEAP_FILE_BLANK_BYTES ? size : HEAP_FILE_BLANK_BYTES))) {
        return create_heap(file, size);
    }
    if (stored.magic != HEAP_MAGIC || stored.address == NULL) {
        return pma_fail(PMA_NOT_A_HEAP);
    }
    if (bytes_between(stored.address, stored.bound) != size) {
        return pma_fail(PMA_RESIZED);
    }
    return map_at(file, stored.address, size);
}

int pma_init(int verbose, const char *path) {
    if (pma_heap.header != NULL) {
        return pma_fail(PMA_ALREADY_OPEN);
    }
    pma_verbose = verbose > 0;
    int file = path == NULL ? -1 : open(path, O_RDWR | O_CLOEXEC);
    if (file < 0) {
        return pma_fail(PMA_CANNOT_OPEN);
    }
    int error = open_heap(file);
    if (error == PMA_OK) {
        locked_file = file;
    } else {
        close(file);
    }
    return error;
}

void pma_close(void) {
    if (heap_require_open()) {
        munmap(pma_heap.header, bytes_between(pma_heap.header, pma_heap.bound));
        close(locked_file);
        pma_heap = (struct heap){NULL, NULL};
    }
}

void *pma_get_root(void) {
    return heap_require_open() ? pma_heap.header->root : NULL;
}

void pma_set_root(void *root) {
    if (!heap_require_open()) {
        return;
    }
    if (root != NULL && !heap_contains(root)) {
        pma_fail(PMA_BAD_POINTER);
        return;
    }
    pma_heap.header->root = root;
}
