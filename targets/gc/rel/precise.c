#include "precise.h"

#include "../object.h"
#include "header_cache.h"

enum {
    /* More references than this are followed piece by piece, so that threads can share them. */
    PIECE_REFERENCES = 512
};

static MAK_type_callback *describe_type;

static bool offsets_fit(const unsigned *offsets, unsigned count, size_t usable_bytes) {
    for (unsigned index = 0; index < count; index++) {
        size_t offset = offsets[index];
        if (offset % sizeof(uint64_t) != 0 || offset + sizeof(uint64_t) > usable_bytes) {
            return false;
        }
    }
    return true;
}

static void push_references(struct mak_marker *marker, const struct mak_header *header,
                            const char *object) {
    const unsigned *offsets = NULL;
    unsigned count = 0;
    bool known = describe_type(*mak_type_slot(object, header->core.size), &offsets, &count) == 0;
    if (known && count == 0) {
        return;
    }
    if (known && offsets != NULL && offsets_fit(offsets, count, mak_usable_bytes(header))) {
        mak_mark_push(marker, (struct mak_span){object, offsets, count});
    } else {
        mak_mark_fail(marker, MAK_BAD_TYPE);
    }
}

/* Null lies before the first block, and so outside the extent. */
static void follow_reference(struct mak_marker *marker, const char *word) {
    size_t heap_offset = mak_heap_offset(mak_heap.base) + *(const uint64_t *)word;
    size_t block = heap_offset / MAK_BLOCK_BYTES;
    if (block >= mak_heap.base->extent.blocks) {
        return;
    }
    struct mak_header *header = mak_cached_mapped_header(block);
    const char *object = header != NULL ? mak_mark_object(marker, header, heap_offset) : NULL;
    if (object != NULL) {
        push_references(marker, header, object);
    }
}

static void scan_roots(struct mak_marker *marker, struct mak_span roots) {
    for (size_t offset = 0; offset < roots.work; offset += sizeof(uint64_t)) {
        follow_reference(marker, roots.start + offset);
    }
}

static void scan_span(struct mak_marker *marker, struct mak_span span) {
    if (span.offsets == NULL) {
        scan_roots(marker, span);
        return;
    }
    if (span.work > PIECE_REFERENCES) {
        struct mak_span rest = span;
        rest.offsets += PIECE_REFERENCES;
        rest.work -= PIECE_REFERENCES;
        mak_mark_push(marker, rest);
        span.work = PIECE_REFERENCES;
    }
    for (size_t index = 0; index < span.work; index++) {
        follow_reference(marker, span.start + span.offsets[index]);
    }
}

static void scan_precisely(struct mak_marker *marker, const struct mak_span *spans, size_t count) {
    for (size_t index = 0; index < count; index++) {
        scan_span(marker, spans[index]);
    }
}

const struct mak_tracer *mak_precise_tracer(MAK_type_callback *describe) {
    static const struct mak_tracer tracer = {MAK_RELATIVE, scan_precisely};
    describe_type = describe;
    return &tracer;
}
