#include "pages.h"

#include <stdlib.h>
#include <string.h>

#include "atlas.h"
#include "readers.h"
#include "store.h"

static size_t used_body_bytes(const struct cow_page *page) {
    size_t unit_bytes = page->level == COW_OVERFLOW_LEVEL ? 1 : cow_store.geometry.entry_bytes;
    return page->count * unit_bytes;
}

static bool make_room(struct cow_page_list *list, size_t count) {
    if (count <= list->capacity) {
        return true;
    }
    uint32_t *numbers = realloc(list->numbers, 2 * count * sizeof *numbers);
    if (numbers == NULL) {
        return false;
    }
    list->numbers = numbers;
    list->capacity = 2 * count;
    return true;
}

static size_t count_at_hand(const struct cow_transaction *writer) {
    return writer->loose.count + (writer->reusable_end - writer->meta.free_head);
}

/* The writer's own version is above every reader's, so this stops at the pages that it freed. */
static void find_reusable(struct cow_transaction *writer, size_t count) {
    uint64_t oldest = cow_readers_oldest();
    while (count_at_hand(writer) < count && writer->reusable_end < writer->meta.free_tail &&
           cow_free_slot(writer->reusable_end)->freed_by <= oldest) {
        writer->reusable_end++;
    }
}

enum cow_status cow_pages_reserve(struct cow_transaction *writer, size_t count) {
    if (count_at_hand(writer) < count) {
        find_reusable(writer, count);
    }
    size_t never_used = cow_store.geometry.pages - writer->meta.last_page;
    if (count_at_hand(writer) + never_used < count) {
        return COW_FULL;
    }
    size_t most = writer->dirty.count + count;
    bool fits = make_room(&writer->dirty, most) && make_room(&writer->loose, most);
    return fits ? COW_OK : COW_NO_MEMORY;
}

static uint32_t next_number(struct cow_transaction *writer) {
    if (writer->loose.count > 0) {
        return writer->loose.numbers[--writer->loose.count];
    }
    struct cow_meta *meta = &writer->meta;
    uint32_t number = meta->free_head < writer->reusable_end
                          ? (uint32_t)cow_free_slot(meta->free_head++)->page
                          : ++meta->last_page;
    writer->dirty.numbers[writer->dirty.count++] = number;
    return number;
}

uint32_t cow_pages_take(struct cow_transaction *writer, uint16_t level) {
    uint32_t number = next_number(writer);
    *cow_page(number) = (struct cow_page){.version = writer->meta.version, .level = level};
    return number;
}

static void append_to_free_list(struct cow_meta *meta, uint32_t number) {
    *cow_free_slot(meta->free_tail++) = (struct cow_free_slot){meta->version, number};
}

void cow_pages_release(struct cow_transaction *writer, uint32_t number) {
    if (cow_page(number)->version == writer->meta.version) {
        writer->loose.numbers[writer->loose.count++] = number;
    } else {
        append_to_free_list(&writer->meta, number);
    }
}

struct cow_page *cow_pages_touch(struct cow_transaction *writer, uint32_t *link) {
    struct cow_page *old = cow_page(*link);
    if (old->version == writer->meta.version) {
        return old;
    }
    cow_pages_release(writer, *link);
    *link = cow_pages_take(writer, old->level);
    struct cow_page *copy = cow_page(*link);
    copy->count = old->count;
    memcpy(copy->body, old->body, used_body_bytes(old));
    return copy;
}

void cow_pages_free_loose(struct cow_transaction *writer) {
    while (writer->loose.count > 0) {
        append_to_free_list(&writer->meta, writer->loose.numbers[--writer->loose.count]);
    }
}

void cow_pages_flush_free_list(const struct cow_transaction *writer, uint64_t old_tail) {
    for (uint64_t position = old_tail; position < writer->meta.free_tail;) {
        uint64_t before_wrap = cow_store.ring_slots - position % cow_store.ring_slots;
        uint64_t left = writer->meta.free_tail - position;
        uint64_t count = left < before_wrap ? left : before_wrap;
        atlas_flush_fresh(cow_free_slot(position), count * sizeof(struct cow_free_slot));
        position += count;
    }
}

void cow_pages_flush_dirty(const struct cow_transaction *writer) {
    for (size_t index = 0; index < writer->dirty.count; index++) {
        const struct cow_page *page = cow_page(writer->dirty.numbers[index]);
        atlas_flush_fresh(page, sizeof *page + used_body_bytes(page));
    }
}
