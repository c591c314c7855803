/* An undo log makes each step atomic. */
#include "toy.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void set_log_length(uint64_t length) {
    heap->log_length = length;
    persist(&heap->log_length, sizeof length);
}

void toy_write(void *to, const void *from, size_t size) {
    struct log_entry *entry = &heap->log[heap->log_length];
    entry->offset = (uint8_t *)to - (uint8_t *)heap;
    entry->size = size;
    memcpy(entry->bytes, to, size);
    persist(entry, sizeof *entry); /* the entry before the length that counts it */
    set_log_length(heap->log_length + 1);
    memcpy(to, from, size);
    persist(to, size); /* the change before the commit */
    if (BUG == COMMITS_EACH_WRITE) {
        set_log_length(0);
    }
}

void ct_begin(void) {
    pthread_mutex_lock(&mutex);
}

void ct_commit(void) {
    set_log_length(0);
    pthread_mutex_unlock(&mutex);
}

int toy_recover(void) {
    for (size_t index = BUG == NEVER_ROLLS_BACK ? 0 : heap->log_length; index-- > 0;) {
        const struct log_entry *entry = &heap->log[index];
        memcpy((uint8_t *)heap + entry->offset, entry->bytes, entry->size);
        persist((uint8_t *)heap + entry->offset, entry->size); /* before the log is emptied */
    }
    set_log_length(0);
    return 0;
}
