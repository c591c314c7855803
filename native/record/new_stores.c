#include "record/new_stores.h"

#include "base/invariant.h"
#include "model/shadow.h"
#include "model/trace.h"
#include "record/recording.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include "sandbox/threads.h"
#include <string.h>

enum {
    PAGES_COMPARED_EARLY = 1 << 14 /* in one session; its end is always compared */
};

static size_t pages_compared;

void new_stores_start_session(void) {
    pages_compared = 0;
}

/* Only the report uses this, to point at stores that may have gone stale, so a guess will do. */
static bool may_be_own_address(uint64_t value) {
    return value >> 43 && !(value >> 47) && !mapping_at((const void *)value);
}

/* A mask of the bytes of a word that lie in a range. */
static uint8_t bytes_within(uint64_t word, uint64_t start, uint64_t end) {
    return BIT(least(end - word, WORD_BYTES)) - BIT(greatest(start, word) - word);
}

bool new_stores_add(struct batch *batch, const char *address, uint64_t location, size_t size) {
    INVARIANT(location_file(location) < shadow_file_count());
    INVARIANT((uintptr_t)address % WORD_BYTES == location % WORD_BYTES);
    uint64_t start = location;
    uint64_t end = location + size;
    struct page *page = NULL;
    uint32_t first = trace_length();
    uint16_t thread = threads_number();
    address -= location % WORD_BYTES;
    for (location = round_down(location, WORD_BYTES); location < end; location += WORD_BYTES) {
        uint64_t value = *(const volatile uint64_t *)address;
        address += WORD_BYTES;
        if (!page || location % PAGE_BYTES == 0) {
            page = value ? shadow_page(location) : shadow_find(location);
        }
        if (page) {
            line_in(page, location)->dirty = true;
        }
        if (batch->is_exact && page) {
            uint64_t later = bits_of_bytes(~bytes_within(location, start, end));
            value = (value & ~later) | (*word_in(page, location) & later);
        }
        bool is_cut = page && line_in(page, location)->cut_words & word_bit(location);
        if ((page && *word_in(page, location) != value) ||
            (is_cut && size && !(batch->flags & FLAG_COMPARED))) {
            uint8_t flags = batch->flags | (may_be_own_address(value) ? FLAG_OWN_ADDRESS : 0);
            if (is_cut) {
                flags |= FLAG_OVER_CUT;
                trace_set_written_bytes(bytes_within(location, start, end));
            }
            *trace_next() = (struct event){
                EVENT_STORE, flags, thread, batch->site, location, *word_in(page, location), value};
            trace_commit();
            *word_in(page, location) = value;
            batch->flags = batch->later_flags;
        }
    }
    if (trace_length() == first) {
        return false;
    }
    recording_note_use(&events[first]);
    recording_note_position(end, trace_length() - first);
    return true;
}

bool new_stores_are_absent(const char *address, uint64_t location, size_t size) {
    static const char zeros[PAGE_BYTES];
    for (size_t part; size; address += part, location += part, size -= part) {
        struct page *page = shadow_find(location);
        part = least(size, PAGE_BYTES - location % PAGE_BYTES);
        if (memcmp(address, page ? (char *)page->bytes + location % PAGE_BYTES : zeros, part)) {
            return false;
        }
    }
    return true;
}

size_t new_stores_clamp(uint64_t location, size_t size) {
    uint64_t file_size = shadow_file(location_file(location))->size;
    return least(size, file_size - least(file_size, location_offset(location)));
}

void new_stores_expect_none(const char *address, uint64_t location, size_t size) {
    if (!recorder_settings()->by_comparison &&
        !new_stores_are_absent(address, location, new_stores_clamp(location, size))) {
        recording_note_missed_store();
    }
}

static void note_missed_store(uint64_t location) {
    (void)location;
    recording_note_missed_store();
}

void new_stores_expect_none_anywhere(void) {
    if (pages_compared < PAGES_COMPARED_EARLY && !recorder_missed_store()) {
        pages_compared += shadow_page_count() + 1;
        files_each_difference(note_missed_store);
    }
}
