/* Allocators that do not behave the same twice: in every step, or with the fault "in-recovery" only
 * after a crash. "stamp" only writes down the time and the process, which steers nothing. */
#include "storage.h"
#include <sys/random.h>
#include <time.h>

enum {
    IS_OPEN = SPARE,
    STAMP = SPARE + CELL_BYTES,
    NOTES = SPARE + 2 * CELL_BYTES,
    NOTE_CELLS = 251
};

static unsigned draw(void) {
    unsigned value = 0;
    if (way("rand")) {
        srand(getrandom(&value, sizeof value, 0) > 0 ? value : 0);
        return rand();
    }
    return way("time") ? time(NULL) : way("pid") ? getpid() : 0;
}

static void set_word(size_t offset, uint64_t value) {
    *(uint64_t *)(heap + offset) = value;
    storage_persist(offset, sizeof value);
}

static void leave_note(void) {
    size_t note = NOTES + draw() % NOTE_CELLS * CELL_BYTES;
    set_word(note, *(uint64_t *)(heap + note) + 1);
}

int storage_open(const char *dir, size_t size) {
    (void)size;
    if (map_heap(dir, 0) != 0) {
        return -1;
    }
    if (heap[IS_OPEN] && fault("in-recovery")) {
        leave_note();
    }
    if (way("stamp")) {
        set_word(STAMP, (uint64_t)time(NULL) << 32 | getpid());
    }
    set_word(IS_OPEN, true);
    return 0;
}

void storage_close(void) {
    set_word(IS_OPEN, false);
}

void storage_lock(void) {
    if (!fault("in-recovery")) {
        leave_note();
    }
}
