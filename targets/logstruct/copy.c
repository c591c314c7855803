#include "copy.h"

#include "block.h"
#include "chunk.h"
#include "index.h"
#include "log.h"
#include "map.h"
#include "patches.h"
#include "tombstone.h"

static bool lies_in(const struct ls_entry *entry, uint64_t position) {
    return position - entry->position < entry->length;
}

/* The copy is of the whole piece as it now reads: it joins a split piece, and takes in patches. */
static void gather_piece(struct ls_heap *heap, const struct ls_entry *entry,
                         struct ls_entries *copies) {
    const struct ls_node *piece = ls_index_find(heap, ls_piece_home(entry->home));
    if (piece != NULL &&
        (lies_in(entry, ls_node_position(piece)) || lies_in(entry, piece->place.rest))) {
        char *data = ls_entries_insert(copies, copies->count, piece->home, piece->place.length);
        ls_map_read_node(heap, piece, piece->home, data, piece->place.length);
    }
}

/* Only the live parts. A copy of more would make live bytes in other chunks dead, and two chunks
 * could take the same bytes from each other for ever. */
static void gather_update(struct ls_heap *heap, const struct ls_entry *entry,
                          struct ls_entries *copies) {
    const struct ls_node *piece = ls_index_find(heap, ls_piece_home(entry->home));
    const struct ls_patches *patches = piece != NULL ? piece->patches : NULL;
    for (size_t index = 0, count = patches ? patches->count : 0; index < count; index++) {
        const struct ls_patch *patch = &patches->items[index];
        if (lies_in(entry, patch->position)) {
            uint64_t length = patch->end - patch->start;
            char *data =
                ls_entries_insert(copies, copies->count, piece->home + patch->start, length);
            memcpy(data, heap->base + patch->position, length);
        }
    }
}

/* Where a home is in use again, the new piece hides the old ones, and a copy would end it. */
static void gather_tombstone(struct ls_heap *heap, const struct ls_entry *entry,
                             struct ls_entries *copies) {
    uint64_t homes[LS_GROUP_SLOTS];
    size_t count = ls_tombstone_pieces(entry, heap->base + entry->position, homes);
    size_t kept = 0;
    for (size_t index = 0; index < count; index++) {
        if (!ls_index_has(heap, homes[index])) {
            homes[kept++] = homes[index];
        }
    }
    ls_tombstones_append(copies, homes, kept);
}

static void gather_block(struct ls_heap *heap, enum ls_kind kind, uint64_t start,
                         struct ls_entries *copies) {
    uint64_t position = start + sizeof(struct ls_block);
    for (size_t left = ls_block_at(heap, start)->seal.entry_count; left > 0; left--) {
        struct ls_entry entry = ls_entry_at(heap->base, position);
        if (kind == LS_ALLOCATIONS) {
            gather_piece(heap, &entry, copies);
        } else if (kind == LS_UPDATES) {
            gather_update(heap, &entry, copies);
        } else {
            gather_tombstone(heap, &entry, copies);
        }
        position = entry.position + entry.length;
    }
}

static void gather(struct ls_heap *heap, const struct ls_chunk *victim, struct ls_entries *copies) {
    struct ls_cleaner *cleaner = &heap->cleaner;
    uint64_t position = ls_position_of(heap, victim) + LS_FIRST_BLOCK;
    uint64_t end = ls_position_of(heap, victim) + victim->tail;
    ls_reader_enter(&heap->readers, &cleaner->reader);
    for (; position < end; position += ls_block_at(heap, position)->seal.bytes) {
        if (victim->kind != LS_TOMBSTONES ||
            ls_block_at(heap, position)->version >= cleaner->horizon) {
            gather_block(heap, victim->kind, position, copies);
        }
    }
    ls_reader_leave(&cleaner->reader);
}

static bool commit_copies(struct ls_heap *heap, const struct ls_chunk *victim,
                          struct ls_entries *lists, uint64_t version) {
    const struct ls_entries *copies = &lists[victim->kind];
    uint64_t needed = ls_log_chunks_needed(&heap->cleaner.logs, lists);
    struct ls_chunk *fresh;
    if (!ls_chunks_take(heap, needed, 0, &fresh)) {
        return false;
    }
    ls_log_append(heap, &heap->cleaner.logs, lists, fresh, needed, version);
    for (size_t index = 0; victim->kind != LS_TOMBSTONES && index < copies->count; index++) {
        ls_map_move(heap, victim, &copies->items[index], version);
    }
    return true;
}

bool ls_copy_out(struct ls_heap *heap, struct ls_chunk *victim, uint64_t version) {
    struct ls_entries lists[LS_KINDS] = {0};
    struct ls_entries *copies = &lists[victim->kind];
    gather(heap, victim, copies);
    bool is_emptied = copies->count == 0 || commit_copies(heap, victim, lists, version);
    if (is_emptied) {
        ls_chunk_release(heap, victim, copies->count != 0);
    }
    ls_entries_destroy(copies);
    return is_emptied;
}
