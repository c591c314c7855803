/* Cells that are written and read through a descriptor. */
#include "storage.h"
#include <sys/uio.h>

enum {
    SECTOR = 512,
    PAIR = SPARE + SECTOR - CELL_BYTES /* two words, in two sectors */
};

static void must(bool done) {
    if (!done) {
        abort();
    }
}

int storage_open(const char *dir, size_t size) {
    (void)size;
    return map_heap(dir, way("O_DSYNC") ? O_DSYNC : 0);
}

void storage_write_cell(size_t offset, char value) {
    struct iovec part = {&value, 1};
    if (way("write")) {
        lseek(heap_file, offset, SEEK_SET);
        must(write(heap_file, &value, 1) == 1);
    } else if (way("pwritev")) {
        must(pwritev(heap_file, &part, 1, offset) == 1);
    } else if (way("RWF_DSYNC")) {
        must(pwritev2(heap_file, &part, 1, offset, fault("unflushed") ? 0 : RWF_DSYNC) == 1);
    } else if (way("O_DSYNC") && offset == USED_CELLS) {
        char cells[] = {0, value}; /* the write starts in the page before */
        must(pwrite(heap_file, cells, sizeof cells, offset - 1) == sizeof cells);
    } else {
        must(pwrite(heap_file, &value, 1, offset) == 1);
    }
}

static char read_by_stream(size_t offset) {
    FILE *stream = fdopen(dup(heap_file), "r");
    fseek(stream, offset, SEEK_SET);
    char value = fgetc(stream);
    fclose(stream);
    return value;
}

char storage_read_cell(size_t offset) {
    char value;
    struct iovec part = {&value, 1};
    if (way("write")) {
        lseek(heap_file, offset, SEEK_SET);
        must(read(heap_file, &value, 1) == 1);
    } else if (way("pwritev")) {
        must(preadv(heap_file, &part, 1, offset) == 1);
    } else if (way("RWF_DSYNC")) {
        must(preadv2(heap_file, &part, 1, offset, 0) == 1);
    } else if (way("stream")) {
        value = read_by_stream(offset);
    } else {
        must(pread(heap_file, &value, 1, offset) == 1);
    }
    return value;
}

void storage_persist(size_t offset, size_t size) {
    (void)size;
    if (offset == ROOT || !(way("O_DSYNC") || way("RWF_DSYNC"))) {
        fdatasync(heap_file);
    }
}

/* A kill cannot cut short a write that stays in one page. */
void storage_reach(size_t end) {
    uint64_t pair[] = {end, end};
    if (way("pair") && fault("two-writes")) {
        must(pwrite(heap_file, pair, CELL_BYTES, PAIR) > 0);
        must(pwrite(heap_file, pair, CELL_BYTES, PAIR + CELL_BYTES) > 0);
    } else if (way("pair")) {
        must(pwrite(heap_file, pair, sizeof pair, PAIR) > 0);
    }
}

const char *storage_check(void) {
    const uint64_t *pair = (uint64_t *)(heap + PAIR);
    return pair[0] == pair[1] ? NULL : "the pair is torn";
}
