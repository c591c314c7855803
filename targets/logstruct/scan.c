#include "scan.h"

#include "block.h"
#include "index.h"
#include "needed.h"

enum {
    FIRST_ROOM = 16
};

static void add_record(struct ls_records *records, uint64_t order, uint64_t position) {
    size_t count = records->count++;
    if (count == records->room) {
        records->room = count ? 2 * count : FIRST_ROOM;
        records->items = ls_needed(realloc(records->items, records->room * sizeof *records->items));
    }
    records->items[count].order = order;
    records->items[count].position = position;
}

static bool is_sound_entry(enum ls_kind kind, struct ls_entry entry) {
    if (!ls_is_object_address(entry.home) && entry.home - LS_ROOT_HOME >= LS_WORD_BYTES) {
        return false;
    }
    if (kind == LS_TOMBSTONES && entry.length == LS_WORD_BYTES) {
        return ls_is_grouped(entry.home) && entry.home == ls_group_home(entry.home);
    }
    uint64_t offset = entry.home - ls_piece_home(entry.home);
    return offset + entry.length <= ls_piece_room(entry.home) &&
           (offset == 0 || kind != LS_TOMBSTONES) && (entry.length == 0) == (kind == LS_TOMBSTONES);
}

/* A rest is the first entry of its chunk, and its head is in another block. */
static bool is_sound_rest(const struct ls_heap *heap, uint64_t start, uint64_t position) {
    return position == ls_chunk_position(ls_chunk_number(start)) + LS_FIRST_BLOCK +
                           sizeof(struct ls_block) &&
           ls_block_at(heap, start)->peer != start;
}

static bool scan_entries(struct ls_heap *heap, struct ls_chunk *chunk, uint64_t start,
                         union ls_seal seal, struct ls_records *by_shard) {
    uint64_t version = ls_block_at(heap, start)->version;
    uint64_t position = start + sizeof(struct ls_block);
    for (size_t left = seal.entry_count; left > 0; left--) {
        struct ls_entry entry = ls_entry_at(heap->base, position);
        if (!is_sound_entry(chunk->kind, entry) ||
            entry.position + entry.length > start + seal.bytes) {
            return false;
        }
        bool is_rest = ls_is_rest(chunk->kind, entry.home);
        if (is_rest && !is_sound_rest(heap, start, position)) {
            return false;
        }
        add_record(&by_shard[ls_shard_number(entry.home)], 2 * version + is_rest, position);
        position = entry.position + entry.length;
    }
    chunk->written_bytes += (uint32_t)(position - start - sizeof(struct ls_block));
    chunk->last_version = version;
    return true;
}

/* A sealed block was durable before its seal, so one that fails here is damaged, not torn. */
static bool is_sound_block(const struct ls_block *block, union ls_seal seal, uint32_t offset) {
    return seal.bytes >= sizeof *block && seal.bytes % LS_WORD_BYTES == 0 &&
           offset + seal.bytes <= LS_BLOCKS_END && ls_block_checksum(block, seal) == seal.checksum;
}

bool ls_scan_chunk(struct ls_heap *heap, uint64_t number, struct ls_records *by_shard) {
    struct ls_chunk *chunk = &heap->chunks[number];
    uint64_t state = ls_chunk_header(heap, number)->state;
    chunk->kind = (enum ls_kind)(state % LS_KINDS);
    chunk->stamp = state >> LS_KIND_BITS;
    if (chunk->kind == LS_FREE) {
        return true;
    }
    for (uint32_t offset = LS_FIRST_BLOCK;;) {
        uint64_t position = ls_chunk_position(number) + offset;
        const struct ls_block *block = ls_block_at(heap, position);
        union ls_seal seal = {.word = block->seal.word};
        if (seal.word == 0) {
            chunk->tail = offset;
            return true;
        }
        if (!is_sound_block(block, seal, offset) ||
            !scan_entries(heap, chunk, position, seal, by_shard)) {
            return false;
        }
        chunk->last_block = offset;
        offset += seal.bytes;
    }
}

bool ls_scan_ends_torn(const struct ls_heap *heap, const struct ls_chunk *chunk) {
    if (chunk->last_block == 0) {
        return false;
    }
    uint64_t peer = ls_block_at(heap, ls_position_of(heap, chunk) + chunk->last_block)->peer;
    if (ls_chunk_number(peer) >= heap->header->chunks_used) {
        return true;
    }
    const struct ls_chunk *holder = &heap->chunks[ls_chunk_number(peer)];
    bool was_cleaned = holder->stamp > chunk->last_version;
    return !was_cleaned && peer >= ls_position_of(heap, holder) + holder->tail;
}
