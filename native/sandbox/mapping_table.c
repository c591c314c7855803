#include "sandbox/mapping_table.h"

#include "base/escape.h"
#include <string.h>

enum {
    MAX_MAPPINGS = 1 << 16 /* more than Linux allows by default */
};

uintptr_t mappings_low;
uintptr_t mappings_span;
static struct mapping mappings[MAX_MAPPINGS]; /* in order of address */
static size_t count;

size_t mapping_count(void) {
    return count;
}

struct mapping *mapping_number(size_t number) {
    return &mappings[number];
}

static void update_bounds(void) {
    mappings_low = count ? (uintptr_t)mappings[0].start : 0;
    mappings_span =
        count ? (uintptr_t)mappings[count - 1].start + mappings[count - 1].size - mappings_low : 0;
}

size_t mapping_count_below(const void *address) {
    size_t low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = (low + high) / 2;
        if (mappings[middle].start < (const char *)address) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

void mapping_table_add(struct mapping mapping) {
    if (count == MAX_MAPPINGS) {
        give_up(TROUBLE_LIMIT, "the heap has over %d mappings", MAX_MAPPINGS);
    }
    size_t number = mapping_count_below(mapping.start);
    memmove(&mappings[number + 1], &mappings[number], (count++ - number) * sizeof *mappings);
    mappings[number] = mapping;
    update_bounds();
}

void mapping_table_remove(size_t number) {
    memmove(&mappings[number], &mappings[number + 1], (--count - number) * sizeof *mappings);
    update_bounds();
}

inline struct mapping *mapping_at(const void *address) {
    if ((uintptr_t)address - mappings_low >= mappings_span) {
        return NULL;
    }
    struct mapping *mapping =
        &mappings[count == 1 ? 0 : mapping_count_below((const char *)address + 1) - 1];
    return (size_t)((const char *)address - mapping->start) < mapping->size ? mapping : NULL;
}
