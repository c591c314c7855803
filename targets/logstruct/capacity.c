#include "capacity.h"

enum {
    /* A victim's copy takes in the far parts of its split pieces, so it can exceed one chunk. */
    COPY_CHUNKS = 2,
    /* The most by which a chunk that was full of one block grows when it is packed. */
    GROWTH_BYTES = LS_BLOCKS_END - LS_FIRST_BLOCK - sizeof(struct ls_block) - LS_PACKED_BYTES,
    /* The packed pieces, a commit's pieces and its tombstones each end in a part of a chunk, which
     * comes to two more than their charge. Its updates take a third. */
    COMMIT_CHUNKS = 3,
    ROOT_BYTES = LS_ENTRY_HEADER_BYTES + LS_WORD_BYTES,
    CUSHION_CHUNKS = 16,
    SMALL_CUSHION_SHARE = 32, /* the cushion is at most this part of a small heap */
    LARGE_CUSHION_SHARE = 512 /* and at least this part of a large one */
};

uint64_t ls_cleaner_chunks(const struct ls_heap *heap) {
    return COPY_CHUNKS + heap->chunk_count * GROWTH_BYTES / LS_PACKED_BYTES;
}

uint64_t ls_cushion_chunks(const struct ls_heap *heap) {
    uint64_t most = heap->chunk_count / SMALL_CUSHION_SHARE;
    uint64_t least = heap->chunk_count / LARGE_CUSHION_SHARE;
    uint64_t chunks = most < CUSHION_CHUNKS ? most : CUSHION_CHUNKS;
    return chunks > least ? chunks : least;
}

/* A reserved chunk may be a victim too, and its copy has a preamble. The root is not charged. */
uint64_t ls_capacity(const struct ls_heap *heap) {
    uint64_t reserved = ls_cleaner_chunks(heap) + COMMIT_CHUNKS;
    uint64_t uncharged = reserved * (sizeof(struct ls_block) + LS_WORD_BYTES) + ROOT_BYTES;
    return (heap->chunk_count - reserved) * LS_PACKED_BYTES - uncharged;
}
