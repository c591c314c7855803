#include "conservative.h"

enum {
    /* Longer spans are scanned piece by piece, so that threads can share a large object. */
    PIECE_BYTES = MAK_BLOCK_BYTES,
    GROUP_WORDS = 32,
    /* A loop that gcc unrolls in full gets no vector instructions. */
    UNROLLED_WORDS = GROUP_WORDS / 2,
    SPANS_AHEAD = 4,
    MAX_CANDIDATES = 64
};

/* Most words are not references, so they are ruled out a group at a time. */
struct group {
    uint64_t words[GROUP_WORDS];
};

struct bounds {
    uint64_t start;
    uint64_t bytes;
};

/* Words that point into the heap are followed together, so that the map entries and the headers
 * that they need are fetched at the same time. */
struct scan {
    struct mak_marker *marker;
    struct bounds heap;
    size_t count;
    size_t candidates[MAX_CANDIDATES]; /* offsets in the heap */
};

/* Without a branch or a comparison, so that the compiler can use vector instructions. An offset is
 * in the heap if it is not negative and turns negative when the heap's size is taken from it. */
static bool points_into_heap(const struct group *source, struct bounds heap) {
    struct group group = *source;
    uint64_t signs = 0;
#pragma GCC unroll UNROLLED_WORDS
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

static void follow_candidates(struct scan *scan) {
    for (size_t index = 0; index < scan->count; index++) {
        uint32_t number = mak_heap.map[scan->candidates[index] / MAK_BLOCK_BYTES];
        if (number <= mak_heap.max_blocks) {
            __builtin_prefetch(mak_header(number));
        }
    }
    for (size_t index = 0; index < scan->count; index++) {
        follow(scan->marker, scan->candidates[index]);
    }
    scan->count = 0;
}

static void add_candidate(struct scan *scan, size_t heap_offset) {
    if (scan->count == MAX_CANDIDATES) {
        follow_candidates(scan);
    }
    __builtin_prefetch(&mak_heap.map[heap_offset / MAK_BLOCK_BYTES]);
    scan->candidates[scan->count++] = heap_offset;
}

static void scan_words(struct scan *scan, const uint64_t *words, size_t count) {
    struct bounds heap = scan->heap;
    for (size_t index = 0; index < count; index++) {
        uint64_t offset = words[index] - heap.start;
        if (offset < heap.bytes) {
            add_candidate(scan, offset);
        }
    }
}

static void scan_span(struct scan *scan, struct mak_span span) {
    if (span.work > PIECE_BYTES) {
        struct mak_span rest = {.start = span.start + PIECE_BYTES, .work = span.work - PIECE_BYTES};
        mak_mark_push(scan->marker, rest);
        span.work = PIECE_BYTES;
    }
    const struct group *groups = (const struct group *)span.start;
    size_t whole_groups = span.work / sizeof *groups;
    for (size_t index = 0; index < whole_groups; index++) {
        if (points_into_heap(&groups[index], scan->heap)) {
            scan_words(scan, groups[index].words, GROUP_WORDS);
        }
    }
    size_t last_words = span.work % sizeof *groups / sizeof(uint64_t);
    scan_words(scan, (const uint64_t *)(groups + whole_groups), last_words);
}

static void prefetch_span(struct mak_span span) {
    size_t bytes = span.work < PIECE_BYTES ? span.work : PIECE_BYTES;
    for (size_t offset = 0; offset < bytes; offset += PERSIST_LINE_BYTES) {
        __builtin_prefetch(span.start + offset);
    }
}

static void scan_conservatively(struct mak_marker *marker, const struct mak_span *spans,
                                size_t count) {
    struct scan scan;
    scan.marker = marker;
    scan.heap.start = (uintptr_t)mak_heap.blocks;
    scan.heap.bytes = mak_heap.base->extent.blocks * MAK_BLOCK_BYTES;
    scan.count = 0;
    size_t prefetched = 0;
    for (size_t index = 0; index < count; index++) {
        for (; prefetched < count && prefetched <= index + SPANS_AHEAD; prefetched++) {
            prefetch_span(spans[prefetched]);
        }
        scan_span(&scan, spans[index]);
    }
    follow_candidates(&scan);
}

const struct mak_tracer mak_conservative_tracer = {MAK_ABSOLUTE, scan_conservatively};
