/* A target that makes the writes when it creates its heap, and whose recovery looks the heap up
 * among some given images. So crashtest's own recording, model and search say which are allowed.
 *
 * The file $IMAGES has the images, sorted by their words. A recovery that finds one sets the byte
 * with its number in the file $MATCHES. It reads no further once no image fits, and so the search
 * need not go through all the subsets of a copy's words.
 */
#include "crashtest.h"
#include "writes.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    WORDS = FILE_BYTES / sizeof(uint64_t)
};

static void *heap;

static int look_up(const volatile uint64_t *words) {
    int file = open(getenv("IMAGES"), O_RDONLY);
    size_t size = lseek(file, 0, SEEK_END);
    uint64_t (*images)[WORDS] = mmap(NULL, size, PROT_READ, MAP_PRIVATE, file, 0);
    close(file);
    if (images == MAP_FAILED) {
        return -1;
    }
    size_t first = 0;
    size_t end = size / FILE_BYTES;
    for (size_t index = 0; index < WORDS && first < end; index++) {
        uint64_t word = words[index];
        while (first < end && images[first][index] < word) {
            first++;
        }
        while (first < end && images[end - 1][index] > word) {
            end--;
        }
    }
    munmap(images, size);
    if (first == end) {
        return 0;
    }
    file = open(getenv("MATCHES"), O_WRONLY);
    ssize_t written = pwrite(file, "\1", 1, first);
    close(file);
    return written == 1 ? 0 : -1;
}

int ct_open(const char *dir, size_t size) {
    (void)size;
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/heap", dir);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    int is_new = lseek(file, 0, SEEK_END) == 0;
    if (is_new && ftruncate(file, FILE_BYTES) != 0) {
        return -1;
    }
    heap = mmap(NULL, FILE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (heap == MAP_FAILED) {
        return -1;
    }
    for (size_t number = 0; is_new && number < write_count(); number++) {
        prepare_write(number);
        make_write(number, heap, file);
    }
    close(file);
    return is_new ? 0 : look_up(heap);
}

void ct_close(void) {
    munmap(heap, FILE_BYTES);
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    (void)size, (void)refs;
    return 0;
}

void ct_free(ct_ref ref) {
    (void)ref;
}

ct_ref ct_get_root(void) {
    return 0;
}

void ct_set_root(ct_ref ref) {
    (void)ref;
}
