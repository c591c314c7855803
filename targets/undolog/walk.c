/* Visiting the allocated blocks. */
#include "census.h"
#include "session.h"

static void visit_superblock(PP superblock, unsigned size_class, const uint64_t *free_bits,
                             void (*visit)(PP pointer, size_t size)) {
    uint32_t bytes = undolog_class_bytes(size_class);
    uint32_t capacity = undolog_class_capacity(size_class);
    for (uint32_t first = 0; first < capacity; first += UNDOLOG_BLOCKS_PER_WORD) {
        uint64_t allocated = ~free_bits[first / UNDOLOG_BLOCKS_PER_WORD];
        allocated &= undolog_low_bits(capacity - first);
        for (; allocated != 0; allocated &= allocated - 1) {
            uint32_t index = first + (uint32_t)__builtin_ctzll(allocated);
            visit(superblock + UNDOLOG_DESCRIPTOR_BYTES + index * bytes, bytes);
        }
    }
}

static void visit_runs(const struct undolog_census *census,
                       void (*visit)(PP pointer, size_t size)) {
    struct undolog_header *heap = census->heap;
    PP end = heap->heap_bytes;
    for (PP run = heap->first_superblock; run < end;) {
        const struct undolog_descriptor *descriptor = undolog_descriptor(heap, run);
        uint64_t size_class = descriptor->size_class;
        uint64_t run_bytes = descriptor->run_bytes;
        if (size_class == UNDOLOG_CLASS_LARGE) {
            visit(run + UNDOLOG_DESCRIPTOR_BYTES, run_bytes - UNDOLOG_DESCRIPTOR_BYTES);
        } else if (size_class != UNDOLOG_CLASS_EMPTY) {
            visit_superblock(run, (unsigned)size_class, undolog_census_find(census, run), visit);
        }
        run += run_bytes;
    }
}

const char *PMA_walk(void (*visit)(PP pointer, size_t size)) {
    struct undolog_census census;
    const char *problem = undolog_census_take(&census, undolog_heap);
    if (problem == NULL) {
        visit_runs(&census, visit);
    }
    undolog_census_discard(&census);
    return problem;
}
