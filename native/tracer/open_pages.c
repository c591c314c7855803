#include "open_pages.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "log.h"

enum {
    MOST_PASSES = 6,
    MOST_PAGES = 1 << 16
};

struct open_page {
    struct space *space;
    uint32_t node;
    uint64_t offset;
    char copy[PAGE_SIZE];
};

static struct open_page **pages;
static size_t page_count;
static int *files; /* by node; 0 for none */
static size_t file_count;
static bool was_unsteady;

void open_pages_begin(void) {
    while (page_count) {
        free(pages[--page_count]);
    }
    while (file_count) {
        if (files[--file_count]) {
            close(files[file_count]);
        }
    }
    was_unsteady = false;
}

void open_pages_note_file(uint32_t node, const char *path) {
    if (node >= file_count) {
        files = run_resize(files, (node + 1) * sizeof *files);
        memset(files + file_count, 0, (node + 1 - file_count) * sizeof *files);
        file_count = node + 1;
    }
    files[node] = files[node] > 0 ? files[node] : nodes_open(path, O_RDWR);
}

int open_pages_file(uint32_t node) {
    return files[node];
}

static size_t read_page(const struct open_page *page, char to[PAGE_SIZE]) {
    ssize_t size = pread(files[page->node], to, PAGE_SIZE, page->offset);
    size = size < 0 ? 0 : size;
    memset(to + size, 0, PAGE_SIZE - size);
    return size;
}

void open_pages_add(struct space *space, const struct region *region, uint64_t address) {
    if (page_count == MOST_PAGES) {
        run_end(
            "trouble it changes more than the limit of %lu MiB of mapped files between two file "
            "operations",
            MOST_PAGES * PAGE_SIZE >> 20);
    }
    struct open_page *page = run_resize(NULL, sizeof *page);
    page->space = space;
    page->node = region->node;
    page->offset = region->offset + (address & PAGE_MASK) - region->start;
    read_page(page, page->copy);
    pages = run_resize(pages, (page_count + 1) * sizeof *pages);
    pages[page_count++] = page;
}

size_t open_pages_count(void) {
    return page_count;
}

/* Returns whether it had changed. */
static bool log_change(struct open_page *page) {
    char now[PAGE_SIZE];
    size_t end = read_page(page, now);
    size_t start = 0;
    bool has_changed = memcmp(now, page->copy, end);
    if (has_changed) {
        while (now[start] == page->copy[start]) {
            start++;
        }
        while (now[end - 1] == page->copy[end - 1]) {
            end--;
        }
        log_add((struct record){.kind = RECORD_WRITE,
                                .node = page->node,
                                page->offset + start,
                                .size = end - start},
                now + start);
    }
    memcpy(page->copy, now, PAGE_SIZE);
    return has_changed;
}

void open_pages_take_back(size_t count) {
    for (size_t index = count; index < page_count; index++) {
        log_change(pages[index]);
        free(pages[index]);
    }
    page_count = count;
}

/* Other threads may be storing meanwhile. What has been read is a state that really existed only
 * once a whole pass finds nothing new. */
void open_pages_compare(void) {
    bool has_changed = page_count;
    log_begin_operation("stores");
    for (int pass = 0; has_changed && pass < MOST_PASSES; pass++) {
        has_changed = false;
        for (size_t index = 0; index < page_count; index++) {
            has_changed |= log_change(pages[index]);
        }
    }
    if (has_changed != was_unsteady) {
        log_add((struct record){.kind = RECORD_STEADY, .first = !has_changed}, NULL);
        was_unsteady = has_changed;
    }
    size_t kept = 0;
    for (size_t index = 0; index < page_count; index++) {
        if (pages[index]->space->has_open_pages && pages[index]->space->users) {
            pages[kept++] = pages[index];
        } else {
            free(pages[index]);
        }
    }
    page_count = kept;
}
