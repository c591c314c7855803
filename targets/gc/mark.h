/* Marks every object that the roots reach, on several threads. This file only shares out the work.
 * The caller supplies a tracer, which says where an object's references are. */
#ifndef MAK_MARK_H
#define MAK_MARK_H

#include "heap.h"

/* An object, or a part of one, that has yet to be scanned. */
struct mak_span {
    const char *start;
    const unsigned *offsets; /* of the references, from `start`; NULL if any word may be one */
    size_t work;             /* the number of offsets, or without them of bytes */
};

/* One thread's part in a mark. */
struct mak_marker;

struct mak_tracer {
    enum mak_addressing addressing;

    /* Marks and pushes the objects that the spans refer to. It may push a part of one back for
     * later. The roots come as a span with no offsets. */
    void (*scan)(struct mak_marker *marker, const struct mak_span *spans, size_t count);
};

/* If an unmarked object of this chunk covers the offset, mark it and return its start. */
const char *mak_mark_object(struct mak_marker *marker, struct mak_header *header,
                            size_t heap_offset);
void mak_mark_push(struct mak_marker *marker, struct mak_span span);

/* Make the mark end with this status, so that nothing is freed. */
void mak_mark_fail(struct mak_marker *marker, enum MAK_status status);

/* Mark all that the roots reach, and count the helpers. */
enum MAK_status mak_mark_from_roots(const struct mak_tracer *tracer, unsigned *helper_threads);

#endif
