#include "home.h"

#include <string.h>

#include "map.h"
#include "needed.h"

enum {
    WORD_BITS = 64
};

static uint64_t slot_of(uint64_t home) {
    return (home & ((UINT64_C(1) << LS_REGION_BITS) - 1)) >> ls_region_of(home);
}

static uint64_t bit_of(uint64_t slot) {
    return UINT64_C(1) << slot % WORD_BITS;
}

static void grow(struct ls_region *region) {
    size_t words = region->words ? 2 * region->words : 1;
    region->bits = ls_needed(realloc(region->bits, words * sizeof *region->bits));
    memset(region->bits + region->words, 0, (words - region->words) * sizeof *region->bits);
    region->words = words;
}

static void take_slot(struct ls_region *region, uint64_t slot) {
    while (slot / WORD_BITS >= region->words) {
        grow(region);
    }
    region->bits[slot / WORD_BITS] |= bit_of(slot);
    region->taken++;
}

/* Next fit, in a bitmap that is kept half empty. */
static uint64_t find_slot(struct ls_region *region) {
    if (2 * region->taken >= region->words * WORD_BITS) {
        grow(region);
    }
    while (region->bits[region->cursor] == UINT64_MAX) {
        region->cursor = (region->cursor + 1) % region->words;
    }
    return region->cursor * WORD_BITS + (uint64_t)__builtin_ctzll(~region->bits[region->cursor]);
}

static unsigned region_for(uint64_t size) {
    unsigned region = LS_FIRST_REGION;
    while (UINT64_C(1) << region < size) {
        region++;
    }
    return region;
}

uint64_t ls_home_take(struct ls_heap *heap, uint64_t size) {
    struct ls_statistics *totals = &heap->statistics;
    if (size > totals->capacity_bytes) {
        return 0;
    }
    uint64_t charge = size + (size + LS_PIECE_BYTES - 1) / LS_PIECE_BYTES * LS_PIECE_CHARGE;
    uint64_t home = 0;
    pthread_mutex_lock(&heap->lock);
    if (totals->charged_bytes + charge <= totals->capacity_bytes) {
        uint64_t region = region_for(size);
        uint64_t slot = find_slot(&heap->regions[region]);
        take_slot(&heap->regions[region], slot);
        totals->charged_bytes += charge;
        totals->live_bytes += size;
        home = region << LS_REGION_BITS | slot << region;
    }
    pthread_mutex_unlock(&heap->lock);
    return home;
}

void ls_home_release(struct ls_heap *heap, uint64_t piece, uint64_t length) {
    pthread_mutex_lock(&heap->lock);
    heap->statistics.charged_bytes -= length + LS_PIECE_CHARGE;
    heap->statistics.live_bytes -= length;
    if (ls_starts_object(piece)) {
        struct ls_region *region = &heap->regions[ls_region_of(piece)];
        region->bits[slot_of(piece) / WORD_BITS] &= ~bit_of(slot_of(piece));
        region->taken--;
    }
    pthread_mutex_unlock(&heap->lock);
}

static void rebuild_partition(struct ls_partition *partition, void *context) {
    struct ls_heap *heap = context;
    uint64_t bytes = 0;
    uint64_t pieces = 0;
    for (struct ls_node *node = partition->pieces.next[0]; node; node = node->links.next[0]) {
        uint64_t home = node->home;
        if (ls_starts_object(home)) {
            take_slot(&heap->regions[ls_region_of(home)], slot_of(home));
        }
        if (home != LS_ROOT_HOME) {
            bytes += node->length;
            pieces++;
        }
    }
    heap->statistics.charged_bytes += bytes + pieces * LS_PIECE_CHARGE;
    heap->statistics.live_bytes += bytes;
}

void ls_home_rebuild(struct ls_heap *heap) {
    ls_map_each(heap, rebuild_partition, heap);
}

bool ls_home_is_taken(const struct ls_heap *heap, uint64_t home) {
    const struct ls_region *region = &heap->regions[ls_region_of(home)];
    uint64_t slot = slot_of(home);
    return slot / WORD_BITS < region->words && (region->bits[slot / WORD_BITS] & bit_of(slot));
}

void ls_home_destroy(struct ls_heap *heap) {
    for (size_t region = LS_FIRST_REGION; region <= LS_LAST_REGION; region++) {
        free(heap->regions[region].bits);
    }
}
