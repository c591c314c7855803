#include "sandbox/mapping_table.h"

#include "base/escape.h"

enum {
    MAX_MAPPINGS = 1024
};

uintptr_t mappings_low;
uintptr_t mappings_span;
static struct mapping mappings[MAX_MAPPINGS];
static size_t count;

size_t mapping_count(void) {
    return count;
}

struct mapping *mapping_number(size_t number) {
    return &mappings[number];
}

static void update_bounds(void) {
    uintptr_t high = 0;
    mappings_low = count ? UINTPTR_MAX : 0;
    for (size_t index = 0; index < count; index++) {
        mappings_low = least(mappings_low, (uintptr_t)mappings[index].start);
        high = greatest(high, (uintptr_t)mappings[index].start + mappings[index].size);
    }
    mappings_span = high - mappings_low;
}

void mapping_table_add(struct mapping mapping) {
    if (count == MAX_MAPPINGS) {
        give_up(TROUBLE_LIMIT, "the heap has over %d mappings", MAX_MAPPINGS);
    }
    mappings[count++] = mapping;
    update_bounds();
}

void mapping_table_remove(size_t number) {
    mappings[number] = mappings[--count];
    update_bounds();
}

struct mapping *mapping_at(const void *address) {
    for (size_t index = 0; index < count; index++) {
        if ((uintptr_t)address - (uintptr_t)mappings[index].start < mappings[index].size) {
            return &mappings[index];
        }
    }
    return NULL;
}

bool mappings_have_aliases(void) {
    for (size_t one = 0; one < count; one++) {
        for (size_t other = 0; other < one; other++) {
            if (mappings[one].location < mappings[other].location + mappings[other].size &&
                mappings[other].location < mappings[one].location + mappings[one].size) {
                return true;
            }
        }
    }
    return false;
}
