#include "log.h"

#include "block.h"
#include "chunk.h"
#include "needed.h"

/* The entries of a list that go into one block. */
struct share {
    size_t first;
    size_t past;
    uint64_t skipped; /* the head of the first entry, if that is in the block before */
    uint64_t head;    /* what fits of the entry at `past`, if that is split */
};

/* A block that is about to be written. */
struct plan {
    struct ls_chunk *chunk;
    struct ls_entry *entries;
    struct share share;
    uint64_t position;
    union ls_seal seal;
};

/* What fits, after the share `before`, in a block that starts at `tail`. Only pieces are split. */
static struct share next_share(const struct ls_entries *list, enum ls_kind kind,
                               struct share before, uint64_t tail) {
    struct share share = {.first = before.past, .past = before.past, .skipped = before.head};
    tail += sizeof(struct ls_block);
    for (uint64_t skipped = share.skipped; share.past < list->count; share.past++, skipped = 0) {
        uint64_t data = tail + LS_ENTRY_HEADER_BYTES;
        tail = data + list->items[share.past].length - skipped;
        if (tail > LS_BLOCKS_END) {
            share.head = kind == LS_ALLOCATIONS && data < LS_BLOCKS_END ? LS_BLOCKS_END - data : 0;
            break;
        }
    }
    return share;
}

static struct share open_share(const struct ls_logs *logs, const struct ls_entries *lists,
                               enum ls_kind kind) {
    const struct ls_chunk *open = logs->open[kind];
    struct share none = {0};
    return open != NULL && lists[kind].count != 0 ? next_share(&lists[kind], kind, none, open->tail)
                                                  : none;
}

static size_t count_entries(struct share share) {
    return share.past - share.first + (share.head != 0);
}

uint64_t ls_log_chunks_needed(const struct ls_logs *logs, const struct ls_entries *lists) {
    uint64_t needed = 0;
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        struct share share = open_share(logs, lists, kind);
        for (; share.past < lists[kind].count; needed++) {
            share = next_share(&lists[kind], kind, share, LS_FIRST_BLOCK);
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

static struct plan plan_block(const struct ls_heap *heap, struct ls_chunk *chunk,
                              const struct ls_entries *list, struct share share) {
    return (struct plan){.chunk = chunk,
                         .entries = list->items,
                         .share = share,
                         .position = ls_position_of(heap, chunk) + chunk->tail};
}

/* Share the entries out over the open chunks and the `fresh` ones. Returns the number of blocks. */
static size_t plan_blocks(struct ls_heap *heap, struct ls_logs *logs, struct ls_entries *lists,
                          struct ls_chunk *fresh, struct plan *plans) {
    size_t blocks = 0;
    for (enum ls_kind kind = LS_ALLOCATIONS; kind < LS_KINDS; kind++) {
        struct share share = open_share(logs, lists, kind);
        if (count_entries(share) != 0) {
            plans[blocks++] = plan_block(heap, logs->open[kind], &lists[kind], share);
        }
        for (; share.past < lists[kind].count; fresh = fresh->next_free) {
            extend(logs, kind, fresh);
            share = next_share(&lists[kind], kind, share, LS_FIRST_BLOCK);
            plans[blocks++] = plan_block(heap, fresh, &lists[kind], share);
        }
    }
    return blocks;
}

/* Write the bytes of an entry from `first` to `past`, under a header. Returns where they end. */
static uint64_t write_entry(char *base, uint64_t position, struct ls_entry *entry, uint64_t first,
                            uint64_t past) {
    uint64_t word = (past - first) << LS_HOME_BITS | (entry->home + first);
    memcpy(base + position, &word, sizeof word);
    position += sizeof word;
    memcpy(base + position, entry->data + first, past - first);
    if (first == 0) {
        entry->position = position;
    } else {
        entry->rest = position;
        entry->head_length = first;
    }
    return position + past - first;
}

static uint64_t write_entries(char *base, uint64_t position, const struct plan *plan) {
    struct share share = plan->share;
    for (size_t index = share.first; index < share.past; index++) {
        struct ls_entry *entry = &plan->entries[index];
        uint64_t first = index == share.first ? share.skipped : 0;
        position = write_entry(base, position, entry, first, entry->length);
    }
    if (share.head != 0) {
        position = write_entry(base, position, &plan->entries[share.past], 0, share.head);
    }
    return position;
}

/* Write all of a block but its seal, and the zero seal that ends the chunk after it. */
static void write_block(struct ls_heap *heap, struct plan *plan, uint64_t version, uint64_t peer) {
    struct ls_block *block = ls_block_at(heap, plan->position);
    *block = (struct ls_block){.version = version, .peer = peer};
    uint64_t end = write_entries(heap->base, plan->position + sizeof *block, plan);
    uint64_t padding = -end % LS_WORD_BYTES;
    memset(heap->base + end, 0, padding + sizeof(union ls_seal));
    plan->seal.bytes = (uint16_t)(end + padding - plan->position);
    plan->seal.entry_count = (uint16_t)count_entries(plan->share);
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

void ls_log_append(struct ls_heap *heap, struct ls_logs *logs, struct ls_entries *lists,
                   struct ls_chunk *fresh, uint64_t fresh_count, uint64_t version) {
    struct plan *plans = ls_needed(malloc((fresh_count + LS_KINDS) * sizeof *plans));
    size_t blocks = plan_blocks(heap, logs, lists, fresh, plans);
    for (size_t index = 0; index < blocks; index++) {
        write_block(heap, &plans[index], version, plans[(index + 1) % blocks].position);
    }
    persist_fence(); /* every block, before any seal */
    for (size_t index = 0; index < blocks; index++) {
        seal_block(heap, &plans[index], version);
    }
    persist_fence(); /* the seals, before anything builds on the transaction */
    free(plans);
}
