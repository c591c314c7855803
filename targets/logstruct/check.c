/* Lists the heap's objects, and checks that the map, the record of addresses in use and the chunks
 * agree. */
#include "block.h"
#include "home.h"
#include "map.h"
#include "needed.h"

struct walk {
    struct ls_heap *heap;
    void (*visit)(uint64_t object, size_t size);
};

struct census {
    struct ls_heap *heap;
    const char *problem;
    uint64_t objects;
    uint64_t charged_bytes;
    uint64_t group; /* the last that was charged */
    uint64_t pieces[LS_PIECE_REGION + 1];
    uint32_t *live_bytes; /* by chunk */
};

static void walk_partition(struct ls_partition *partition, void *context) {
    const struct walk *walk = context;
    for (struct ls_node *node = partition->pieces.next[0]; node; node = node->links.next[0]) {
        if (ls_starts_object(node->home)) {
            bool is_whole = node->length < LS_PIECE_BYTES;
            walk->visit(node->home, is_whole ? node->length : ls_size(walk->heap, node->home));
        }
    }
}

void ls_walk(struct ls_heap *heap, void (*visit)(uint64_t object, size_t size)) {
    ls_map_each(heap, walk_partition, &(struct walk){heap, visit});
}

static void require(struct census *census, bool holds, const char *problem) {
    if (!holds && census->problem == NULL) {
        census->problem = problem;
    }
}

static void count_node(struct census *census, const struct ls_node *node, enum ls_kind kind) {
    const struct ls_node *next = node->links.next[0];
    uint64_t number = ls_chunk_number(node->position);
    require(census, next == NULL || node->home + node->length <= next->home,
            "a skip list is out of order");
    require(census, census->heap->chunks[number].kind == kind,
            "a node points into a chunk of the wrong kind");
    census->live_bytes[number] += LS_ENTRY_HEADER_BYTES + node->length;
}

static void check_piece(struct census *census, const struct ls_node *node) {
    struct ls_heap *heap = census->heap;
    uint64_t home = node->home;
    struct ls_entry entry = ls_entry_at(heap->base, node->position - LS_ENTRY_HEADER_BYTES);
    require(census, entry.home == home && entry.length == node->length,
            "a piece does not match its entry");
    if (home == LS_ROOT_HOME) {
        return;
    }
    require(census, ls_home_is_taken(heap, home), "a piece lies in a free slot");
    census->objects += ls_starts_object(home);
    census->charged_bytes += node->length + ls_piece_charge(home);
    census->pieces[ls_piece_class(home)]++;
    if (ls_is_grouped(home) && ls_group_home(home) != census->group) {
        census->group = ls_group_home(home);
        census->charged_bytes += LS_GROUP_CHARGE;
    }
}

static void check_partition(struct ls_partition *partition, void *context) {
    struct census *census = context;
    struct ls_node *patch = partition->patches.next[0];
    for (struct ls_node *node = partition->pieces.next[0]; node; node = node->links.next[0]) {
        count_node(census, node, LS_ALLOCATIONS);
        check_piece(census, node);
        while (patch != NULL && node->is_patched && patch->home >= node->home &&
               patch->home + patch->length <= node->home + node->length) {
            count_node(census, patch, LS_UPDATES);
            patch = patch->links.next[0];
        }
    }
    require(census, patch == NULL, "a patch lies over no piece");
}

static void check_chunks(struct census *census) {
    const struct ls_heap *heap = census->heap;
    uint64_t in_use = 0;
    for (uint64_t number = 0; number < heap->header->chunks_used; number++) {
        const struct ls_chunk *chunk = &heap->chunks[number];
        uint64_t state = chunk->stamp << LS_KIND_BITS | chunk->kind;
        require(census, ls_chunk_header(heap, number)->state == state, "a chunk's header is wrong");
        require(census,
                chunk->kind == LS_TOMBSTONES || ls_live_bytes(chunk) == census->live_bytes[number],
                "a chunk's live bytes are miscounted");
        in_use += chunk->kind != LS_FREE;
    }
    require(census, in_use == heap->chunks_in_use, "the chunks in use are miscounted");
}

const char *ls_check(struct ls_heap *heap) {
    struct census census = {.heap = heap};
    census.live_bytes = ls_needed(calloc(heap->header->chunks_used + 1, sizeof(uint32_t)));
    ls_map_each(heap, check_partition, &census);
    check_chunks(&census);
    free(census.live_bytes);
    uint64_t slots = 0;
    for (size_t region = LS_FIRST_REGION; region <= LS_LAST_REGION; region++) {
        slots += heap->regions[region].taken;
    }
    require(&census, slots == census.objects, "a slot is taken by no object");
    require(&census, census.charged_bytes == heap->statistics.charged_bytes,
            "the charge is miscounted");
    require(&census, memcmp(census.pieces, heap->pieces, sizeof census.pieces) == 0,
            "the pieces are miscounted");
    return census.problem;
}
