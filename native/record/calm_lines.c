#include "record/calm_lines.h"

#include <string.h>

static const uint64_t EPOCH_STEP = (uint64_t)1 << 42; /* above the number of any line */

struct calm_lines calm_lines;

_Static_assert(sizeof calm_lines.loads[0] == 16 &&
                   offsetof(struct calm_lines, stores) == 16 * CALM_SLOTS &&
                   offsetof(struct calm_lines, epoch) == 32 * CALM_SLOTS && LINE_BYTES == 1 << 6,
               "arch.S finds a line's slot by these numbers");
_Static_assert(!(CALM_SLOTS & (CALM_SLOTS - 1)), "arch.S takes a slot's number with a mask");

void calm_lines_note(const void *address, uint64_t bytes, bool for_stores) {
    uint64_t number = (uintptr_t)address / LINE_BYTES;
    size_t slot = number % CALM_SLOTS;
    if (calm_lines.are_kept) {
        calm_lines.loads[slot].tag = number + calm_lines.epoch;
        calm_lines.loads[slot].bytes = bytes;
        if (for_stores) {
            calm_lines.stores[slot] = calm_lines.loads[slot];
        }
    }
}

void calm_lines_forget(void) {
    calm_lines.epoch += EPOCH_STEP;
    if (!calm_lines.epoch) {
        memset(calm_lines.loads, 0, sizeof calm_lines.loads);
        memset(calm_lines.stores, 0, sizeof calm_lines.stores);
    }
}

void calm_lines_keep(bool keep) {
    calm_lines.are_kept = keep;
    calm_lines_forget();
}
