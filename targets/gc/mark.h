/* The parallel mark. It shares out the work; a tracer says where the references are. */
#ifndef MAK_MARK_H
#define MAK_MARK_H

#include "heap.h"

/* An object, or a part of one, that has yet to be scanned. */
struct mak_span {
    const char *start;
    size_t bytes;
};

/* One thread's part in a mark. */
struct mak_marker;

/* Calls mak_mark_reference for each reference in the span. It may push a part back for later. */
typedef void mak_tracer(struct mak_marker *marker, struct mak_span span);

/* If an unmarked object covers this offset, which lies within the heap's extent, mark it and
 * queue it for scanning. */
void mak_mark_reference(struct mak_marker *marker, size_t heap_offset);
void mak_mark_push(struct mak_marker *marker, struct mak_span span);

/* Mark all that the roots reach, and count the helpers. False without transient memory. */
bool mak_mark_from_roots(mak_tracer *trace, unsigned *helper_threads);

#endif
