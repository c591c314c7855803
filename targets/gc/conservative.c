#include "conservative.h"

enum {
    /* Longer spans are scanned piece by piece, so that threads can share a large object. */
    PIECE_BYTES = MAK_BLOCK_BYTES,
    GROUP_WORDS = 32
};

/* Most words are not references, so they are ruled out a group at a time. */
struct group {
    uint64_t words[GROUP_WORDS];
};

struct bounds {
    uint64_t start;
    uint64_t bytes;
};

/* Without a branch or a comparison, so that the compiler can use vector instructions. An offset is
 * in the heap if it is not negative and turns negative when the heap's size is taken from it. */
static bool points_into_heap(const struct group *source, struct bounds heap) {
    struct group group = *source;
    uint64_t signs = 0;
#pragma GCC unroll GROUP_WORDS
    for (size_t index = 0; index < GROUP_WORDS; index++) {
        uint64_t offset = group.words[index] - heap.start;
        signs |= ~offset & (offset - heap.bytes);
    }
    return (signs >> (MAK_WORD_BITS - 1)) != 0;
}

static void follow(struct mak_marker *marker, size_t heap_offset) {
    struct mak_header *header = mak_mapped_header(heap_offset / MAK_BLOCK_BYTES);
    const char *object = header != NULL ? mak_mark_object(marker, header, heap_offset) : NULL;
    if (object != NULL) {
        mak_mark_push(marker, (struct mak_span){.start = object, .work = header->core.size});
    }
}

static void scan_words(struct mak_marker *marker, const uint64_t *words, size_t count,
                       struct bounds heap) {
    for (size_t index = 0; index < count; index++) {
        uint64_t offset = words[index] - heap.start;
        if (offset < heap.bytes) {
            follow(marker, offset);
        }
    }
}

static void scan_conservatively(struct mak_marker *marker, struct mak_span span) {
    if (span.work > PIECE_BYTES) {
        struct mak_span rest = {.start = span.start + PIECE_BYTES, .work = span.work - PIECE_BYTES};
        mak_mark_push(marker, rest);
        span.work = PIECE_BYTES;
    }
    struct bounds heap = {(uintptr_t)mak_heap.blocks,
                          mak_heap.base->extent.blocks * MAK_BLOCK_BYTES};
    const struct group *groups = (const struct group *)span.start;
    size_t whole_groups = span.work / sizeof *groups;
    for (size_t index = 0; index < whole_groups; index++) {
        if (points_into_heap(&groups[index], heap)) {
            scan_words(marker, groups[index].words, GROUP_WORDS, heap);
        }
    }
    size_t last_words = span.work % sizeof *groups / sizeof(uint64_t);
    scan_words(marker, (const uint64_t *)(groups + whole_groups), last_words, heap);
}

const struct mak_tracer mak_conservative_tracer = {MAK_ABSOLUTE, scan_conservatively};
