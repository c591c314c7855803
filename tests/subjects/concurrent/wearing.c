/* Counts its recoveries and allocations in the heap. From recovery number WEARS_AT on, the last
 * slot is never used; recovery refuses a heap that has made REFUSED allocations over many sessions.
 */
#include "toy.h"

#ifndef WEARS_AT
#define WEARS_AT UINT64_MAX
#endif
#ifndef REFUSED
#define REFUSED UINT64_MAX
#endif

static void count(uint64_t *counter) {
    ++*counter;
    persist(counter, sizeof *counter);
}

int toy_recover(void) {
    if (crashed) {
        count(&heap->snapshot);
    }
    return heap->log_length >= REFUSED ? -3 : 0;
}

ct_ref ct_alloc(size_t size, unsigned refs) {
    size_t usable = SLOTS - (heap->snapshot >= WEARS_AT);
    for (size_t slot = 0; slot < usable; slot++) {
        if (!size_of(slot)) {
            count(&heap->log_length);
            set_state(slot, size, refs);
            return ref_of(slot);
        }
    }
    return 0;
}
