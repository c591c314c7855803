/* An object shrinks in place, and moves to grow. */
#include "toy.h"

ct_ref ct_realloc(ct_ref ref, size_t size) {
    size_t slot = slot_of(ref);
    if (size <= size_of(slot)) {
        set_state(slot, size, refs_of(slot));
        return ref;
    }
    ct_ref moved = ct_alloc(size, refs_of(slot));
    if (!moved) {
        return 0;
    }
    uint8_t *bytes = heap->now.slots[slot_of(moved)];
    size_t payload = refs_of(slot) * sizeof ref;
    toy_write(bytes, heap->now.slots[slot], BUG == REALLOC_DOES_NOT_COPY ? payload : size_of(slot));
    if (BUG == REALLOC_LOSES_FIRST_BYTE) {
        toy_write(bytes + payload, "", 1);
    }
    if (BUG != REALLOC_DOES_NOT_FREE) {
        ct_free(ref);
    }
    return moved;
}
