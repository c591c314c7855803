#include "emulate/locked_pages.h"

enum {
    MOST_RANGES = 256 /* further ones are forgotten, which raises no false alarm */
};

static struct range {
    uintptr_t start;
    uintptr_t end;
} ranges[MOST_RANGES];
static size_t count;

static struct range pages_of(const void *address, size_t size) {
    uintptr_t start = round_down((uintptr_t)address, PAGE_BYTES);
    return (struct range){start, size ? round_up((uintptr_t)address + size, PAGE_BYTES) : start};
}

static bool overlap(struct range one, struct range other) {
    return greatest(one.start, other.start) < least(one.end, other.end);
}

static void add(struct range range) {
    if (range.start < range.end && count < MOST_RANGES) {
        ranges[count++] = range;
    }
}

void locked_pages_add(const void *address, size_t size) {
    locked_pages_remove(address, size);
    add(pages_of(address, size));
}

void locked_pages_remove(const void *address, size_t size) {
    struct range gone = pages_of(address, size);
    for (size_t index = count; index-- > 0;) {
        struct range old = ranges[index];
        if (overlap(old, gone)) {
            ranges[index] = ranges[--count];
            add((struct range){old.start, gone.start});
            add((struct range){gone.end, old.end});
        }
    }
}

void locked_pages_clear(void) {
    count = 0;
}

bool locked_pages_touch(const void *address, size_t size) {
    for (size_t index = 0; index < count; index++) {
        if (overlap(ranges[index], pages_of(address, size))) {
            return true;
        }
    }
    return false;
}
