#include "value.h"

#include <stdlib.h>
#include <string.h>

#include "node.h"
#include "pages.h"

size_t cow_value_pages(size_t key_bytes, size_t value_bytes) {
    if (key_bytes + value_bytes <= cow_entry_room()) {
        return 0;
    }
    return (value_bytes + cow_body_bytes() - 1) / cow_body_bytes();
}

static void write_chain(struct cow_transaction *writer, uint32_t *link, struct cow_bytes value) {
    for (size_t done = 0; done < value.size;) {
        size_t left = value.size - done;
        size_t piece_bytes = left < cow_body_bytes() ? left : cow_body_bytes();
        *link = cow_pages_take(writer, COW_OVERFLOW_LEVEL);
        struct cow_page *page = cow_page(*link);
        page->count = (uint16_t)piece_bytes;
        memcpy(page->body, (const unsigned char *)value.data + done, piece_bytes);
        done += piece_bytes;
        link = &page->next;
    }
}

void cow_value_write(struct cow_transaction *writer, struct cow_entry *entry,
                     struct cow_bytes value) {
    entry->value_bytes = (uint32_t)value.size;
    if (cow_value_pages(entry->key_bytes, value.size) > 0) {
        write_chain(writer, &entry->page, value);
    } else if (value.size > 0) {
        memcpy(entry->bytes + entry->key_bytes, value.data, value.size);
    }
}

void cow_value_release(struct cow_transaction *writer, const struct cow_entry *entry) {
    for (uint32_t number = entry->page; number != COW_NO_PAGE; number = cow_page(number)->next) {
        cow_pages_release(writer, number);
    }
}

static enum cow_status gather(struct cow_transaction *transaction, const struct cow_entry *entry) {
    if (entry->value_bytes > transaction->gathered_capacity) {
        unsigned char *larger = realloc(transaction->gathered, entry->value_bytes);
        if (larger == NULL) {
            return COW_NO_MEMORY;
        }
        transaction->gathered = larger;
        transaction->gathered_capacity = entry->value_bytes;
    }
    unsigned char *to = transaction->gathered;
    for (uint32_t number = entry->page; number != COW_NO_PAGE; number = cow_page(number)->next) {
        const struct cow_page *page = cow_page(number);
        memcpy(to, page->body, page->count);
        to += page->count;
    }
    return COW_OK;
}

enum cow_status cow_value_read(struct cow_transaction *transaction, const struct cow_entry *entry,
                               struct cow_bytes *value) {
    if (entry->page == COW_NO_PAGE) {
        *value = (struct cow_bytes){entry->bytes + entry->key_bytes, entry->value_bytes};
        return COW_OK;
    }
    enum cow_status status = gather(transaction, entry);
    if (status == COW_OK) {
        *value = (struct cow_bytes){transaction->gathered, entry->value_bytes};
    }
    return status;
}
