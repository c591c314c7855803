/* Where this process has the heap's files mapped, so that an address can be turned into a location
 * in a file. emulate/mappings.h keeps the table up to date. */
#ifndef MAPPING_TABLE_H
#define MAPPING_TABLE_H

#include "base/base.h"

struct mapping {
    char *start;
    size_t size;
    uint64_t location;
    int protection;
    bool shared;
    bool syncs;   /* Linux lets msync write back only through a file that was open for writing */
    bool parked;  /* the target has let go of it, and it is kept for the next recovery */
    bool chosen;  /* the target asked for this address */
    bool altered; /* by mprotect or mremap, so that it cannot be parked */
};

/* Every mapping lies in this range. Global because each access tests it first of all. */
extern uintptr_t mappings_low;
extern uintptr_t mappings_span;

size_t mapping_count(void);
struct mapping *mapping_number(size_t number);

/* They are numbered in order of address. This is how many start below one. */
size_t mapping_count_below(const void *address);

void mapping_table_add(struct mapping mapping);
void mapping_table_remove(size_t number);

/* The mapping that holds an address, or NULL. */
struct mapping *mapping_at(const void *address);

static inline const struct mapping *mapping_shared_at(const void *address) {
    const struct mapping *mapping = mapping_at(address);
    return mapping && mapping->shared ? mapping : NULL;
}

static inline uint64_t mapping_location(const struct mapping *mapping, const void *address) {
    return mapping->location + ((const char *)address - mapping->start);
}

/* How much of a range that starts in a mapping lies in it. */
static inline size_t mapping_clamp(const struct mapping *mapping, const void *address,
                                   size_t size) {
    return least(size, mapping->start + mapping->size - (const char *)address);
}

#endif
