#include "heap.h"

enum {
    PAYLOAD_BYTE = 0xa5 /* no word of these looks like a reference */
};

static size_t size_to_fill;

static void write_object(ct_ref ref, size_t size, unsigned refs, ct_ref first) {
    static unsigned char contents[] = {[0 ... COSTS_LARGEST_BYTES - 1] = PAYLOAD_BYTE};
    if (refs > 0) {
        memset(contents, 0, refs * sizeof ref);
        memcpy(contents, &first, sizeof first);
    }
    heap_write(ref, 0, contents, size);
    memset(contents, PAYLOAD_BYTE, refs * sizeof ref);
}

ct_ref costs_new_object(size_t size, unsigned refs, ct_ref first) {
    ct_ref ref = ct_alloc(size, refs);
    if (ref != 0) {
        write_object(ref, size, refs, first);
    }
    return ref;
}

static void fill(ct_ref ref) {
    write_object(ref, size_to_fill, 1, 0);
}

ct_ref costs_new_object_into(ct_ref holder, size_t size) {
    size_to_fill = size;
    return ct_alloc_into(holder, 0, size, 1, fill);
}
