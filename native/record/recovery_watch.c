#include "record/recovery_watch.h"

#include "base/memory.h"
#include "model/image.h"
#include "model/search.h"
#include "model/shadow.h"
#include "record/access_log.h"
#include "record/calm_lines.h"
#include "record/changed_lines.h"
#include "record/hook_filter.h"
#include "sandbox/files.h"
#include "sandbox/mapping_table.h"
#include "sandbox/resettable.h"
#include <string.h>

enum {
    MAX_WRITTEN = 1 << 22,
    RECENT_SLOTS = 256
};

static struct {
    uint64_t location;
    uint64_t epoch;
} recent[RECENT_SLOTS];
static uint64_t epoch = 1;

static bool *has_hooks;
static bool following; /* the files follow the image */

struct written_line {
    uint64_t location;
    struct page *page;
};

static struct {
    struct written_line *lines;
    size_t line_count;
    bool needs_repair;
} watch;

void watch_init(void) {
    watch.lines = reserve(MAX_WRITTEN * sizeof *watch.lines);
    has_hooks = share(sizeof *has_hooks);
    access_log_init();
}

void watch_configure(bool sees_accesses) {
    *has_hooks = sees_accesses;
}

bool watch_sees_accesses(void) {
    return *has_hooks;
}

size_t watch_written_count(void) {
    return watch.line_count;
}

void watch_note_unlogged_change(void) {
    watch.needs_repair = true;
}

bool watch_has_unlogged_change(void) {
    return watch.needs_repair;
}

static void count_line(const struct mapping *mapping, uint64_t location, bool added) {
    if (location - mapping->location < mapping->size) {
        hooks_watch_line((uintptr_t)mapping->start + (location - mapping->location), added);
    }
}

static void count_page(const struct mapping *mapping, const struct page *page, bool added) {
    for (size_t line = 0; page && page_may_vary(page) && line < COUNT(page->lines); line++) {
        for (int reasons = !!page->lines[line].pending + !!page->lines[line].ahead; reasons;
             reasons--) {
            count_line(mapping, page->location + line * LINE_BYTES, added);
        }
    }
}

/* It goes through the mapping's pages or the shadow's, whichever are fewer. */
void watch_mapping(const struct mapping *mapping, bool added) {
    size_t pages = mapping->size / PAGE_BYTES;
    size_t count = mode == MODE_CHECK && *has_hooks ? least(pages, shadow_page_count()) : 0;
    for (size_t number = 0; number < count; number++) {
        count_page(mapping,
                   count == pages ? shadow_find(mapping->location + number * PAGE_BYTES)
                                  : shadow_page_number(number),
                   added);
    }
}

static void on_line_changed(uint64_t location, bool uncertain) {
    for (size_t index = 0; *has_hooks && index < mapping_count(); index++) {
        count_line(mapping_number(index), location, uncertain);
    }
}

static void on_word_changed(uint64_t location, uint64_t value) {
    files_set_word(location, value);
    changed_lines_add(location);
}

static void repair_files(void) {
    files_repair();
    changed_lines_add_all();
}

void watch_start(void) {
    static const struct image_listener mirror = {on_word_changed, on_line_changed, repair_files};
    changed_lines_add_all();
    hooks_set_mode(MODE_CHECK);
    expect_reset();
    image_set_listener(&mirror);
    following = true;
}

static void forget_writes(void) {
    watch.line_count = 0;
    watch.needs_repair = false;
    watch_new_epoch();
}

void watch_stop(void) {
    if (following) {
        hooks_forget_lines();
    }
    following = false;
    image_set_listener(NULL);
    forget_writes();
    hooks_set_mode(MODE_PLAIN);
}

static size_t within_line(uint64_t location, size_t size) {
    return least(size, LINE_BYTES - location % LINE_BYTES);
}

void watch_read_file(uint64_t location, size_t size) {
    access_log_add_file(location, size, false);
    for (size_t part; size; location += part, size -= part) {
        part = within_line(location, size);
        search_read(location, part);
    }
}

static __attribute__((noinline)) void read_watched(const char *next, size_t size) {
    for (size_t part; size; next += part, size -= part) {
        part = within_line((uintptr_t)next, size);
        const struct mapping *mapping = hooks_may_watch_line(next) ? mapping_at(next) : NULL;
        uint64_t calm = mapping ? search_read(mapping_location(mapping, next), part) : UINT64_MAX;
        calm_lines_note(next, calm, false);
    }
}

void watch_read(const void *address, size_t size) {
    if (hooks_may_watch_range(address, size)) {
        read_watched(address, size);
    } else if (size) {
        calm_lines_note(address, UINT64_MAX, false);
    }
}

static void log_line(uint64_t location) {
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
    watch.lines[watch.line_count++] = (struct written_line){location, shadow_find(location)};
    changed_lines_add(location);
}

void watch_write_file(uint64_t location, size_t size) {
    access_log_add_file(location, size, true);
    for (size_t part; size; location += part, size -= part) {
        part = within_line(location, size);
        log_line(round_down(location, LINE_BYTES));
        search_overwrite(location, part);
    }
}

void watch_write(void *address, size_t size) {
    char *next = address;
    for (size_t part; size && *has_hooks; next += part, size -= part) {
        const struct mapping *mapping = mapping_at(next);
        if (!mapping || !mapping->shared) {
            return;
        }
        uint64_t location = mapping_location(mapping, next);
        part = within_line(location, size);
        log_line(round_down(location, LINE_BYTES));
        uint64_t calm = hooks_may_watch_line(next) ? search_overwrite(location, part) : UINT64_MAX;
        calm_lines_note(next, calm, true);
    }
}

void watch_ignore_reads(void) {
    search_stop_watching();
    hooks_ignore_loads();
}

void watch_new_epoch(void) {
    epoch++;
    calm_lines_forget();
}

static void restore_line(uint64_t location, struct page *page) {
    fault_around(files_view(location));
    changed_lines_add(location);
    if (page) {
        memcpy(files_view(location), word_in(page, location), LINE_BYTES);
    } else {
        memset(files_view(location), 0, LINE_BYTES);
    }
}

void watch_undo(void) {
    if (watch.needs_repair || !*has_hooks) {
        repair_files();
    } else {
        for (size_t index = 0; index < watch.line_count; index++) {
            restore_line(watch.lines[index].location, watch.lines[index].page);
        }
    }
    forget_writes();
    hooks_update();
}
