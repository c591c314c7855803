/* Lists the heap's objects, and checks that the map, the record of addresses in use and the chunks
 * agree. */
#include "block.h"
#include "cleaner.h"
#include "home.h"
#include "index.h"
#include "needed.h"
#include "patches.h"

struct walk {
    struct ls_heap *heap;
    void (*visit)(uint64_t object, size_t size);
};

/* What the nodes say of one chunk. */
struct tally {
    uint32_t live_bytes;
    uint32_t patch_bytes;
    uint32_t far_bytes; /* of its split pieces, in other chunks */
};

struct census {
    struct ls_heap *heap;
    const char *problem;
    uint64_t objects;
    uint64_t charged_bytes;
    struct tally *tallies;
};

static void walk_piece(struct ls_node *node, void *context) {
    const struct walk *walk = context;
    if (ls_starts_object(node->home)) {
        uint64_t length = node->place.length;
        walk->visit(node->home, length < LS_PIECE_BYTES ? length : ls_size(walk->heap, node->home));
    }
}

/* Having the cleaner's turn keeps the background thread still. */
void ls_walk(struct ls_heap *heap, void (*visit)(uint64_t object, size_t size)) {
    ls_cleaner_take_turn(heap);
    ls_index_each(heap, walk_piece, &(struct walk){heap, visit});
    ls_cleaner_end_turn(heap);
}

static void require(struct census *census, bool holds, const char *problem) {
    if (!holds && census->problem == NULL) {
        census->problem = problem;
    }
}

static struct tally *count_range(struct census *census, enum ls_kind kind, uint64_t position,
                                 uint64_t length) {
    struct tally *tally = &census->tallies[ls_chunk_number(position)];
    require(census, ls_chunk_at(census->heap, position)->kind == kind,
            "a node points into a chunk of the wrong kind");
    tally->live_bytes += LS_ENTRY_HEADER_BYTES + length;
    return tally;
}

/* A whole piece, or one of the two parts of a split one. */
static struct tally *check_part(struct census *census, uint64_t home, uint64_t position,
                                uint64_t length) {
    struct ls_entry entry = ls_entry_at(census->heap->base, position - LS_ENTRY_HEADER_BYTES);
    require(census, entry.home == home && entry.length == length,
            "a piece does not match its entry");
    return count_range(census, LS_ALLOCATIONS, position, length);
}

static void check_patches(struct census *census, const struct ls_node *node, struct tally *tally) {
    uint32_t end = 0;
    for (size_t index = 0; index < node->patches->count; index++) {
        const struct ls_patch *patch = &node->patches->items[index];
        require(census, patch->start >= end && patch->end <= node->place.length,
                "a patch is out of place");
        end = patch->end;
        count_range(census, LS_UPDATES, patch->position, end - patch->start);
        tally->patch_bytes += LS_ENTRY_HEADER_BYTES + end - patch->start;
    }
}

static void check_piece(struct ls_node *node, void *context) {
    struct census *census = context;
    const struct ls_node *next = node->links.next[0];
    struct ls_place place = node->place;
    uint64_t home = node->home;
    uint64_t rest_length = place.length - place.head_length;
    require(census, next == NULL || home + place.length <= next->home,
            "a skip list is out of order");
    struct tally *tally = check_part(census, home, place.position, place.head_length);
    if (place.rest != 0) {
        tally->far_bytes += rest_length;
        tally = check_part(census, home + place.head_length, place.rest, rest_length);
        tally->far_bytes += place.head_length;
    }
    if (node->patches != NULL) {
        check_patches(census, node, &census->tallies[ls_chunk_number(place.position)]);
    }
    if (home != LS_ROOT_HOME) {
        require(census, ls_home_is_taken(census->heap, home), "a piece lies in a free slot");
        census->objects += ls_starts_object(home);
        census->charged_bytes += place.length + ls_piece_charge(home);
    }
}

static void check_chunks(struct census *census) {
    const struct ls_heap *heap = census->heap;
    uint64_t in_use = 0;
    for (uint64_t number = 0; number < heap->header->chunks_used; number++) {
        const struct ls_chunk *chunk = &heap->chunks[number];
        const struct tally *tally = &census->tallies[number];
        uint64_t state = chunk->stamp << LS_KIND_BITS | chunk->kind;
        require(census, ls_chunk_header(heap, number)->state == state, "a chunk's header is wrong");
        require(census, chunk->kind == LS_TOMBSTONES || ls_live_bytes(chunk) == tally->live_bytes,
                "a chunk's live bytes are miscounted");
        require(census, chunk->patch_bytes == tally->patch_bytes,
                "a chunk's patches are miscounted");
        require(census, (uint32_t)chunk->bytes_before + chunk->bytes_after == tally->far_bytes,
                "a chunk's split pieces are miscounted");
        in_use += chunk->kind != LS_FREE;
    }
    require(census, in_use == heap->chunks_in_use, "the chunks in use are miscounted");
}

static void check_homes(struct census *census) {
    const struct ls_heap *heap = census->heap;
    uint64_t slots = 0;
    for (size_t number = LS_FIRST_REGION; number <= LS_LAST_REGION; number++) {
        const struct ls_region *region = &heap->regions[number];
        slots += region->taken;
        for (size_t group = 0; number <= LS_LAST_GROUPED_REGION && group < region->words; group++) {
            census->charged_bytes += region->bits[group] != 0 ? LS_GROUP_CHARGE : 0;
        }
    }
    require(census, slots == census->objects, "a slot is taken by no object");
    require(census, census->charged_bytes == heap->statistics.charged_bytes,
            "the charge is miscounted");
}

const char *ls_check(struct ls_heap *heap) {
    struct census census = {.heap = heap};
    ls_cleaner_take_turn(heap);
    census.tallies = ls_needed(calloc(heap->header->chunks_used + 1, sizeof *census.tallies));
    ls_index_each(heap, check_piece, &census);
    check_chunks(&census);
    check_homes(&census);
    ls_cleaner_end_turn(heap);
    free(census.tallies);
    return census.problem;
}
