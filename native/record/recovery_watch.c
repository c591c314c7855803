#include "record/recovery_watch.h"

#include "emulate/scheduler.h"
#include "model/image.h"
#include "model/search.h"
#include "sandbox/files.h"
#include "sandbox/process.h"
#include <string.h>

enum {
    MAX_WRITTEN = 1 << 22,
    RECENT_SLOTS = 256
};

static uint8_t counts[FILTER_SLOTS]; /* of the uncertain lines in each slot; stuck once full */
static uint8_t everything[FILTER_SLOTS];
static uint8_t nothing[FILTER_SLOTS];
static struct {
    uint64_t location;
    uint64_t epoch;
} recent[RECENT_SLOTS];
static uint64_t epoch = 1;

const uint8_t *hook_filter = counts;
EXPORT extern const uint8_t *__crashtest_filter __attribute__((alias("hook_filter")));
uintptr_t hook_low;
uintptr_t hook_span;
struct watch watch;

void watch_init(void) {
    watch.lines = reserve(MAX_WRITTEN * sizeof *watch.lines);
    memset(everything, 1, sizeof everything);
}

void watch_update_hooks(void) {
    bool threaded = scheduler_is_switching;
    hook_filter = threaded ? everything : counts;
    hook_low = threaded ? 0 : mappings_low;
    hook_span = threaded ? UINTPTR_MAX : mode == MODE_PLAIN ? 0 : mappings_span;
}

/* The line before counts too, since a load that starts there may reach into this one. */
static void count_line(const struct mapping *mapping, uint64_t location, bool added) {
    if (location - mapping->location >= mapping->size) {
        return;
    }
    uint16_t slot = ((uintptr_t)mapping->start + (location - mapping->location)) / LINE_BYTES;
    for (int back = 0; back < 2; back++) {
        uint8_t *count = &counts[(uint16_t)(slot - back)];
        if (*count != UINT8_MAX) {
            *count += added ? 1 : -1;
        }
    }
}

void watch_mapping(const struct mapping *mapping, bool added) {
    bool watched = mode == MODE_CHECK && !has_option(OPTION_COMPARE);
    for (uint32_t number = 0; watched && number < shadow->page_count; number++) {
        const struct page *page = shadow_page_number(number);
        for (size_t line = 0; page->uncertain_lines && line < COUNT(page->lines); line++) {
            if (page->lines[line].pending) {
                count_line(mapping, page->location + line * LINE_BYTES, added);
            }
        }
    }
}

static void on_line_changed(uint64_t location, bool uncertain) {
    for (size_t index = 0; !has_option(OPTION_COMPARE) && index < mapping_count; index++) {
        count_line(&mappings[index], location, uncertain);
    }
}

static void on_file_changed(void) {
    files_repair();
}

void watch_start(void) {
    static const struct image_listener mirror = {files_set_word, on_line_changed, on_file_changed};
    mode = MODE_CHECK;
    will_reset = true;
    image_listener = &mirror;
}

static void forget_writes(void) {
    watch.line_count = 0;
    watch.signature = 0;
    watch.needs_repair = false;
    watch_new_epoch();
}

void watch_stop(void) {
    if (image_listener) {
        memset(counts, 0, sizeof counts);
    }
    mode = MODE_PLAIN;
    image_listener = NULL;
    forget_writes();
    watch_update_hooks();
}

static size_t within_line(uint64_t location, size_t size) {
    return least(size, LINE_BYTES - location % LINE_BYTES);
}

void watch_read_file(uint64_t location, size_t size) {
    for (size_t part; size; location += part, size -= part) {
        part = within_line(location, size);
        search_read(location, part);
    }
}

void watch_read(const void *address, size_t size) {
    const char *next = address;
    for (size_t part; size; next += part, size -= part) {
        part = within_line((uintptr_t)next, size);
        if (counts[(uint16_t)((uintptr_t)next / LINE_BYTES)]) {
            const struct mapping *mapping = mapping_at(next);
            if (mapping) {
                search_read(mapping_location(mapping, next), part);
            }
        }
    }
}

static void log_line(char *address, uint64_t location) {
    size_t slot = location / LINE_BYTES % RECENT_SLOTS;
    if (recent[slot].location == location && recent[slot].epoch == epoch) {
        return;
    }
    recent[slot].location = location;
    recent[slot].epoch = epoch;
    if (watch.line_count == MAX_WRITTEN) {
        watch.needs_repair = true;
        return;
    }
    struct page *page = shadow_find(location);
    watch.lines[watch.line_count++] = (struct written_line){address, location, page};
    if (page) {
        page->changed_at = shadow_tick();
    }
}

void watch_write_file(uint64_t location, size_t size) {
    for (size_t part; size; location += part, size -= part) {
        part = within_line(location, size);
        log_line(NULL, round_down(location, LINE_BYTES));
        search_overwrite(location, part);
    }
}

void watch_write(void *address, size_t size, const void *code) {
    char *next = address;
    for (size_t part; size; next += part, size -= part) {
        const struct mapping *mapping = mapping_at(next);
        if (!mapping || !mapping->shared) {
            return;
        }
        uint64_t location = mapping_location(mapping, next);
        part = within_line(location, size);
        watch.signature |= (uint64_t)1 << ((uintptr_t)code % PAGE_BYTES * 2654435761u >> 12) % 64;
        log_line(next - location % LINE_BYTES, round_down(location, LINE_BYTES));
        if (counts[(uint16_t)((uintptr_t)next / LINE_BYTES)]) {
            search_overwrite(location, part);
        }
    }
}

void watch_ignore_reads(void) {
    search_stop_watching();
    hook_filter = hook_filter == counts ? nothing : hook_filter;
}

void watch_new_epoch(void) {
    epoch++;
}

static void restore_line(uint64_t location, struct page *page) {
    fault_around(files_view(location));
    if (page) {
        page->changed_at = shadow_tick();
        memcpy(files_view(location), word_in(page, location), LINE_BYTES);
    } else {
        memset(files_view(location), 0, LINE_BYTES);
    }
}

void watch_undo(void) {
    if (watch.needs_repair) {
        files_repair();
    } else {
        for (size_t index = 0; index < watch.line_count; index++) {
            restore_line(watch.lines[index].location, watch.lines[index].page);
        }
    }
    forget_writes();
    watch_update_hooks();
}
