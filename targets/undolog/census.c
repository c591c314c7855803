#include "census.h"

#include <stdlib.h>

static size_t bitmap_words(uint64_t size_class) {
    if (size_class >= UNDOLOG_CLASSES) {
        return 0;
    }
    uint32_t capacity = undolog_class_capacity((unsigned)size_class);
    return (capacity + UNDOLOG_BLOCKS_PER_WORD - 1) / UNDOLOG_BLOCKS_PER_WORD;
}

static const char *check_run(uint64_t size_class, uint64_t run_bytes, uint64_t bytes_left) {
    if (size_class > UNDOLOG_CLASS_LARGE) {
        return "a run has an unknown size class";
    }
    if (run_bytes == 0 || run_bytes > bytes_left || run_bytes % UNDOLOG_SUPERBLOCK_BYTES != 0) {
        return "the runs do not tile the heap";
    }
    if (size_class < UNDOLOG_CLASSES && run_bytes != UNDOLOG_SUPERBLOCK_BYTES) {
        return "a run of small blocks is longer than one superblock";
    }
    return NULL;
}

/* Check the tiling, and count the runs and the words of their bitmaps. */
static const char *measure_runs(struct undolog_census *census, size_t *word_count) {
    struct undolog_header *heap = census->heap;
    PP end = heap->heap_bytes;
    uint64_t bytes_before = 0;
    bool empty_before = false;
    size_t listed = 0;
    size_t words = 0;
    for (PP run = heap->first_superblock; run < end; run += bytes_before) {
        const struct undolog_descriptor *descriptor = undolog_descriptor(heap, run);
        uint64_t size_class = descriptor->size_class;
        uint64_t run_bytes = descriptor->run_bytes;
        const char *problem = check_run(size_class, run_bytes, end - run);
        if (problem != NULL) {
            return problem;
        }
        if (descriptor->bytes_before != bytes_before) {
            return "a run has the wrong length for the run before it";
        }
        if (empty_before && size_class == UNDOLOG_CLASS_EMPTY) {
            return "two empty runs are adjacent";
        }
        bytes_before = run_bytes;
        empty_before = size_class == UNDOLOG_CLASS_EMPTY;
        listed += size_class != UNDOLOG_CLASS_LARGE;
        words += bitmap_words(size_class);
    }
    census->superblock_count = (end - bytes_before) / UNDOLOG_SUPERBLOCK_BYTES + 1;
    census->listed_run_count = listed;
    *word_count = words;
    return NULL;
}

/* Set `count` bits from `first` on. Returns false if one was set already. */
static bool mark(uint64_t *bits, uint32_t first, uint32_t count) {
    uint32_t end = first + count;
    while (first < end) {
        uint32_t shift = first % UNDOLOG_BLOCKS_PER_WORD;
        uint64_t mask = undolog_low_bits(end - first) << shift;
        uint64_t *word = &bits[first / UNDOLOG_BLOCKS_PER_WORD];
        if (*word & mask) {
            return false;
        }
        *word |= mask;
        first += UNDOLOG_BLOCKS_PER_WORD - shift;
    }
    return true;
}

static const char *mark_extent(uint64_t *bits, uint64_t extent, unsigned size_class) {
    PP first = undolog_extent_first(extent);
    uint32_t count = undolog_extent_count(extent);
    uint32_t within = first % UNDOLOG_SUPERBLOCK_BYTES;
    uint32_t bytes = undolog_class_bytes(size_class);
    if (!undolog_starts_block(first, size_class) || count == 0 ||
        within + (uint64_t)count * bytes > UNDOLOG_SUPERBLOCK_BYTES) {
        return "a free list names something other than whole blocks";
    }
    if (!mark(bits, (within - UNDOLOG_DESCRIPTOR_BYTES) / bytes, count)) {
        return "a block is free twice";
    }
    return NULL;
}

/* `owner` is the superblock whose list this is, or NULLPP for a pool's. */
static const char *mark_list(const struct undolog_census *census,
                             const struct undolog_free_list *list, unsigned size_class, PP owner) {
    struct undolog_header *heap = census->heap;
    uint64_t length = 0;
    PP superblock = NULLPP;
    uint64_t *bits = NULL;
    for (uint64_t extent = undolog_free_head(list); extent != 0;
         extent = *undolog_extent_link(heap, extent, size_class)) {
        PP around = undolog_superblock_of(undolog_extent_first(extent));
        if (bits == NULL || around != superblock) {
            superblock = around;
            bits = undolog_census_find(census, superblock);
            if (bits == NULL || undolog_descriptor(heap, superblock)->size_class != size_class) {
                return "a free list leads outside the superblocks of its class";
            }
            if (owner != NULLPP && superblock != owner) {
                return "a superblock's free list holds a block of another";
            }
        }
        const char *problem = mark_extent(bits, extent, size_class);
        if (problem != NULL) {
            return problem;
        }
        length += undolog_extent_count(extent);
    }
    return length == undolog_free_length(list) ? NULL : "a free list has the wrong length";
}

/* Most lists are empty. */
static bool is_blank(const struct undolog_free_list *list) {
    return list->word == 0;
}

/* Share out the bitmaps, which follow the table, and mark what the superblocks hold free. */
static const char *mark_superblocks(const struct undolog_census *census) {
    struct undolog_header *heap = census->heap;
    uint64_t **table = census->free_bits;
    uint64_t *bits = (uint64_t *)(table + census->superblock_count);
    PP end = heap->heap_bytes;
    const char *problem = NULL;
    for (PP run = heap->first_superblock; run < end && problem == NULL;) {
        const struct undolog_descriptor *descriptor = undolog_descriptor(heap, run);
        uint64_t size_class = descriptor->size_class;
        table[run / UNDOLOG_SUPERBLOCK_BYTES] = bits;
        bits += bitmap_words(size_class);
        if (size_class < UNDOLOG_CLASSES && !is_blank(&descriptor->free)) {
            problem = mark_list(census, &descriptor->free, (unsigned)size_class, run);
        }
        run += descriptor->run_bytes;
    }
    return problem;
}

static const char *mark_pool(const struct undolog_census *census, const struct undolog_pool *pool) {
    const char *problem = NULL;
    for (unsigned size_class = 0; size_class < UNDOLOG_CLASSES && problem == NULL; size_class++) {
        if (!is_blank(&pool->lists[size_class])) {
            problem = mark_list(census, &pool->lists[size_class], size_class, NULLPP);
        }
    }
    return problem;
}

const char *undolog_census_take(struct undolog_census *census, struct undolog_header *heap) {
    census->heap = heap;
    census->free_bits = NULL;
    size_t word_count = 0;
    const char *problem = measure_runs(census, &word_count);
    if (problem != NULL) {
        return problem;
    }
    size_t table_bytes = census->superblock_count * sizeof *census->free_bits;
    census->free_bits = calloc(1, table_bytes + word_count * sizeof(uint64_t));
    if (census->free_bits == NULL) {
        return "there is not enough memory to examine the heap";
    }
    problem = mark_superblocks(census);
    for (size_t slot = 0; slot < heap->slots_used && problem == NULL; slot++) {
        problem = mark_pool(census, undolog_pools(heap) + slot);
    }
    return problem;
}

void undolog_census_discard(struct undolog_census *census) {
    free(census->free_bits);
}
