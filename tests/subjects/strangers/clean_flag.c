/* The allocator of ../verdicts/slots.c, which refuses a heap that is marked as open.
 * With WAY=unflushed, closing takes the mark away and does not make that durable. */
#include "../verdicts/slots.h"

int after_open(void) {
    uint64_t *is_open = spare;
    if (*is_open) {
        return CT_UNCLEAN;
    }
    put_word(is_open, 1);
    return 0;
}

void before_close(void) {
    uint64_t *is_open = spare;
    *is_open = 0;
    if (!way_is("unflushed")) {
        make_durable(is_open, sizeof *is_open);
    }
}
