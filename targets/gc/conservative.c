#include "conservative.h"

enum {
    /* Longer spans are scanned piece by piece, so that threads can share a large object. */
    PIECE_BYTES = MAK_BLOCK_BYTES
};

void mak_trace_conservatively(struct mak_marker *marker, struct mak_span span) {
    if (span.bytes > PIECE_BYTES) {
        struct mak_span rest = {span.start + PIECE_BYTES, span.bytes - PIECE_BYTES};
        mak_mark_push(marker, rest);
        span.bytes = PIECE_BYTES;
    }
    uint64_t heap_start = (uintptr_t)mak_heap.blocks;
    uint64_t heap_bytes = mak_heap.base->extent.blocks * MAK_BLOCK_BYTES;
    const uint64_t *end = (const uint64_t *)(span.start + span.bytes);
    for (const uint64_t *word = (const uint64_t *)span.start; word < end; word++) {
        uint64_t offset = *word - heap_start;
        if (offset < heap_bytes) {
            mak_mark_reference(marker, offset);
        }
    }
}
