/* The toy's undo log, with a recovery that empties the log before it rolls back. */
#define toy_recover sound_recover
#include "../toys/transactions.c"
#undef toy_recover

int toy_recover(void) {
    size_t length = heap->log_length;
    set_log_length(0);
    while (length-- > 0) {
        const struct log_entry *entry = &heap->log[length];
        memcpy((uint8_t *)heap + entry->offset, entry->bytes, entry->size);
        persist((uint8_t *)heap + entry->offset, entry->size);
    }
    return 0;
}
