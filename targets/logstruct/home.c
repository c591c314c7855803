#include "home.h"

#include <string.h>

#include "capacity.h"
#include "index.h"
#include "needed.h"

enum {
    WORD_BITS = 64
};

_Static_assert((int)WORD_BITS == (int)LS_GROUP_SLOTS, "a group is one word of a bitmap");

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

static void take_slot(struct ls_heap *heap, uint64_t home) {
    struct ls_region *region = &heap->regions[ls_region_of(home)];
    uint64_t slot = slot_of(home);
    while (slot / WORD_BITS >= region->words) {
        grow(region);
    }
    uint64_t *word = &region->bits[slot / WORD_BITS];
    if (*word == 0 && ls_is_grouped(home)) {
        heap->statistics.charged_bytes += LS_GROUP_CHARGE;
    }
    *word |= bit_of(slot);
    region->taken++;
}

static void release_slot(struct ls_heap *heap, uint64_t home) {
    struct ls_region *region = &heap->regions[ls_region_of(home)];
    uint64_t *word = &region->bits[slot_of(home) / WORD_BITS];
    *word &= ~bit_of(slot_of(home));
    if (*word == 0 && ls_is_grouped(home)) {
        heap->statistics.charged_bytes -= LS_GROUP_CHARGE;
    }
    region->taken--;
}

/* Charge for `count` pieces from `home` on, which hold `bytes` between them. */
static void take_pieces(struct ls_heap *heap, uint64_t home, uint64_t count, uint64_t bytes) {
    heap->statistics.charged_bytes += bytes + count * ls_piece_charge(home);
    heap->statistics.live_bytes += bytes;
    if (ls_starts_object(home)) {
        take_slot(heap, home);
    }
}

static void release_pieces(struct ls_heap *heap, uint64_t home, uint64_t count, uint64_t bytes) {
    heap->statistics.charged_bytes -= bytes + count * ls_piece_charge(home);
    heap->statistics.live_bytes -= bytes;
    if (ls_starts_object(home)) {
        release_slot(heap, home);
    }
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
    if (size > heap->bytes) {
        return 0;
    }
    uint64_t region = region_for(size);
    uint64_t count = (size + LS_PIECE_BYTES - 1) / LS_PIECE_BYTES;
    pthread_mutex_lock(&heap->lock);
    uint64_t home = region << LS_REGION_BITS | find_slot(&heap->regions[region]) << region;
    take_pieces(heap, home, count, size);
    if (heap->statistics.charged_bytes > ls_capacity(heap)) {
        release_pieces(heap, home, count, size);
        home = 0;
    }
    pthread_mutex_unlock(&heap->lock);
    return home;
}

void ls_home_release(struct ls_heap *heap, uint64_t piece, uint64_t length) {
    pthread_mutex_lock(&heap->lock);
    release_pieces(heap, piece, 1, length);
    pthread_mutex_unlock(&heap->lock);
}

static void rebuild_piece(struct ls_node *node, void *heap) {
    if (node->home != LS_ROOT_HOME) {
        take_pieces(heap, node->home, 1, node->place.length);
    }
}

void ls_home_rebuild(struct ls_heap *heap) {
    ls_index_each(heap, rebuild_piece, heap);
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
