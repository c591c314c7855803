/* Recovery frees whatever the root does not reach. */
#include "toy.h"

static ct_ref child_of(size_t slot, size_t index) {
    return ((ct_ref *)heap->now.slots[slot])[index];
}

static void mark(ct_ref ref, bool *marked) {
    if (!ref || marked[slot_of(ref)]) {
        return;
    }
    size_t slot = slot_of(ref);
    marked[slot] = true;
    for (size_t index = BUG == COLLECTS_TOO_MUCH; index < refs_of(slot); index++) {
        mark(child_of(slot, index), marked);
    }
}

/* As counting references would. */
static void mark_cycles(bool *marked) {
    for (size_t slot = 0; slot < SLOTS; slot++) {
        for (size_t index = 0; index < refs_of(slot); index++) {
            marked[slot] |= child_of(slot, index) == ref_of(slot);
        }
    }
}

int toy_recover(void) {
    bool marked[SLOTS] = {false};
    if (crashed) { /* after a kill, the store that made an object garbage may not be durable yet */
        persist(&heap->now, sizeof heap->now);
    }
    mark(heap->now.root, marked);
    if (BUG == KEEPS_CYCLES) {
        mark_cycles(marked);
    }
    for (size_t slot = 0; slot < SLOTS; slot++) {
        if (size_of(slot) && !marked[slot]) {
            set_state(slot, 0, 0);
        }
    }
    return 0;
}
