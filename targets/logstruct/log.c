#include "log.h"

#include "block.h"
#include "chunk.h"
#include "home.h"
#include "map.h"
#include "needed.h"
#include "tombstone.h"

/* A block that is about to be written. */
struct plan {
    struct ls_chunk *chunk;
    struct ls_entry *entries;
    size_t count;
    uint64_t position;
    union ls_seal seal;
};

/* How many entries from `first` on fit in a block that starts at `tail`. */
static size_t count_fitting(const struct ls_entries *list, size_t first, uint64_t tail) {
    size_t index = first;
    tail += sizeof(struct ls_block);
    for (; index < list->count; index++) {
        tail += LS_ENTRY_HEADER_BYTES + list->items[index].length;
        if (tail > LS_BLOCKS_END) {
            break;
        }
    }
    return index - first;
}

static size_t count_fitting_open(const struct ls_entries *list, const struct ls_chunk *open) {
    return open != NULL ? count_fitting(list, 0, open->tail) : 0;
}

uint64_t ls_log_chunks_needed(const struct ls_logs *logs, const struct ls_entries *lists) {
    uint64_t needed = 0;
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        size_t done = count_fitting_open(&lists[kind], logs->open[kind]);
        for (; done < lists[kind].count; needed++) {
            done += count_fitting(&lists[kind], done, LS_FIRST_BLOCK);
        }
    }
    return needed;
}

static void extend(struct ls_logs *logs, enum ls_kind kind, struct ls_chunk *chunk) {
    if (logs->open[kind] != NULL) {
        ls_chunk_close(logs->open[kind]);
    }
    chunk->kind = kind;
    chunk->tail = LS_FIRST_BLOCK;
    chunk->log = &logs->open[kind];
    logs->open[kind] = chunk;
}

/* Share the entries out over the open chunks and the `fresh` ones. Returns the number of blocks. */
static size_t plan_blocks(struct ls_heap *heap, struct ls_logs *logs, struct ls_entries *lists,
                          struct ls_chunk *fresh, struct plan *plans) {
    size_t blocks = 0;
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        struct ls_entries *list = &lists[kind];
        size_t count = count_fitting_open(list, logs->open[kind]);
        for (size_t done = 0; done < list->count; done += count, count = 0) {
            if (count == 0) {
                extend(logs, kind, fresh);
                fresh = fresh->next_free;
                count = count_fitting(list, done, LS_FIRST_BLOCK);
            }
            struct ls_chunk *chunk = logs->open[kind];
            plans[blocks++] = (struct plan){.chunk = chunk,
                                            .entries = &list->items[done],
                                            .count = count,
                                            .position = ls_position_of(heap, chunk) + chunk->tail};
        }
    }
    return blocks;
}

/* Write all of a block but its seal, and the zero seal that ends the chunk after it. */
static void write_block(struct ls_heap *heap, struct plan *plan, uint64_t version, uint64_t peer) {
    char *base = heap->base;
    struct ls_block *block = ls_block_at(heap, plan->position);
    *block = (struct ls_block){.version = version, .peer = peer};
    uint64_t end = plan->position + sizeof *block;
    for (struct ls_entry *entry = plan->entries; entry < plan->entries + plan->count; entry++) {
        uint64_t word = entry->length << LS_HOME_BITS | entry->home;
        memcpy(base + end, &word, sizeof word);
        entry->position = end + sizeof word;
        memcpy(base + entry->position, entry->data, entry->length);
        end = entry->position + entry->length;
    }
    uint64_t padding = -end % LS_WORD_BYTES;
    memset(base + end, 0, padding + sizeof(union ls_seal));
    plan->seal.bytes = (uint16_t)(end + padding - plan->position);
    plan->seal.entry_count = (uint16_t)plan->count;
    plan->seal.checksum = ls_block_checksum(block, plan->seal);
    plan->chunk->written_bytes += (uint32_t)(end - plan->position - sizeof *block);
    persist_flush(block, plan->seal.bytes + sizeof(union ls_seal));
}

static void seal_block(struct ls_heap *heap, const struct plan *plan, uint64_t version) {
    struct ls_chunk *chunk = plan->chunk;
    struct ls_block *block = ls_block_at(heap, plan->position);
    block->seal.word = plan->seal.word;
    persist_flush_line(&block->seal);
    if (chunk->tail == LS_FIRST_BLOCK) {
        chunk->stamp = version;
        ls_chunk_publish(heap, chunk);
    }
    chunk->last_block = chunk->tail;
    chunk->last_version = version;
    chunk->tail += plan->seal.bytes;
}

static void bury(struct ls_heap *heap, const struct ls_entry *tombstone, uint64_t version) {
    uint64_t homes[LS_GROUP_SLOTS];
    size_t count = ls_tombstone_pieces(heap->base, tombstone, homes);
    for (size_t index = 0; index < count; index++) {
        struct ls_entry piece = {.home = homes[index]};
        uint64_t removed = ls_map_apply(heap, LS_TOMBSTONES, &piece, version);
        if (removed != 0) {
            ls_home_release(heap, piece.home, removed);
        }
    }
}

/* Backwards, so that an object's slot is given up only when all its pieces are gone. */
static void map_entries(struct ls_heap *heap, const struct ls_entries *lists, uint64_t version) {
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        for (size_t index = lists[kind].count; index-- > 0;) {
            const struct ls_entry *entry = &lists[kind].items[index];
            if (kind == LS_TOMBSTONES) {
                bury(heap, entry, version);
            } else {
                ls_map_apply(heap, kind, entry, version);
            }
        }
    }
}

bool ls_log_commit(struct ls_heap *heap, struct ls_logs *logs, struct ls_entries *lists,
                   uint64_t spare) {
    uint64_t needed = ls_log_chunks_needed(logs, lists);
    struct ls_chunk *fresh = needed ? ls_chunks_take(heap, needed, spare) : NULL;
    if (needed && fresh == NULL) {
        return false;
    }
    struct plan *plans = ls_needed(malloc((needed + LS_KINDS) * sizeof *plans));
    size_t blocks = plan_blocks(heap, logs, lists, fresh, plans);
    uint64_t version = ++heap->clock;
    for (size_t index = 0; index < blocks; index++) {
        write_block(heap, &plans[index], version, plans[(index + 1) % blocks].position);
    }
    persist_fence(); /* every block, before any seal */
    for (size_t index = 0; index < blocks; index++) {
        seal_block(heap, &plans[index], version);
    }
    persist_fence(); /* the seals, before anything builds on the transaction */
    free(plans);
    map_entries(heap, lists, version);
    return true;
}
