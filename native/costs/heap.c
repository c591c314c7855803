#include "heap.h"

enum {
    PAYLOAD_BYTE = 0xa5 /* no word of these looks like a reference */
};

ct_ref costs_new_object(size_t size, unsigned refs, ct_ref first) {
    static unsigned char contents[] = {[0 ... COSTS_LARGEST_BYTES - 1] = PAYLOAD_BYTE};
    ct_ref ref = ct_alloc(size, refs);
    if (ref == 0) {
        return 0;
    }
    if (refs > 0) {
        memset(contents, 0, refs * sizeof ref);
        memcpy(contents, &first, sizeof first);
    }
    heap_write(ref, 0, contents, size);
    memset(contents, PAYLOAD_BYTE, refs * sizeof ref);
    return ref;
}
