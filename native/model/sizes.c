#include "model/sizes.h"

#include "base/memory.h"
#include "model/shadow.h"
#include "model/stores.h"
#include "model/trace.h"
#include <string.h>

/* A file's changes are in a list, by their events. */
static struct history {
    uint32_t first; /* 0 if its size is durable */
    uint32_t last;
    uint32_t saved_pages; /* the shadow's count of pages at the first cut */
    bool is_cut;          /* one of the changes made the file shorter */
    uint64_t durable_size;
    uint64_t shown; /* a hash of the outcome that the shadow has, or 0 if that loses nothing */
} *files;

static uint32_t *next_change;

/* The floors of the files that are cut, as they were before that, by the page's number. No floor
 * of a file rises until its size is durable. */
static uint8_t (*saved_floors)[PAGE_BYTES];

/* What some of a file's changes come to. The cuts are in order, and each leaves more than the one
 * before it. So a store survives up to the size of the first cut that follows it. */
struct outcome {
    uint64_t size;
    uint32_t cut_count;
    uint32_t *cuts;
};

static uint32_t *cut_room;

void sizes_init(void) {
    files = share(MAX_FILES * sizeof *files);
    next_change = share(MAX_EVENTS * sizeof *next_change);
    saved_floors = share((size_t)MAX_PAGES * PAGE_BYTES);
    cut_room = share(MAX_EVENTS * sizeof *cut_room);
}

void sizes_reset(void) {
    memset(files, 0, MAX_FILES * sizeof *files);
}

static struct outcome outcome_of(uint32_t file, const bool *lost, uint32_t end) {
    struct outcome outcome = {.size = files[file].durable_size, .cuts = cut_room};
    uint64_t longest = outcome.size; /* nothing has been stored beyond this */
    for (uint32_t change = files[file].first; change && change < end;
         change = next_change[change]) {
        uint64_t size = events[change].after;
        bool is_growth = events[change].flags & FLAG_IMPLICIT;
        bool is_kept = !lost || !lost[change];
        if (is_kept) {
            outcome.size = is_growth ? greatest(outcome.size, size) : size;
        }
        if (is_kept && !is_growth && size < longest) {
            while (outcome.cut_count && events[outcome.cuts[outcome.cut_count - 1]].after >= size) {
                outcome.cut_count--;
            }
            outcome.cuts[outcome.cut_count++] = change;
        }
        longest = greatest(longest, size);
    }
    return outcome;
}

/* How much of what the file held just after an event is left at the crash. */
static uint64_t limit_after(const struct outcome *outcome, uint32_t event) {
    for (uint32_t index = 0; index < outcome->cut_count; index++) {
        if (outcome->cuts[index] > event) {
            return least(outcome->size, events[outcome->cuts[index]].after);
        }
    }
    return outcome->size;
}

static uint64_t bytes_below(uint64_t limit, uint64_t location, uint64_t most) {
    return least(most, limit - least(limit, location_offset(location)));
}

static void restate_stores(struct page *page, const struct unit *unit,
                           const struct outcome *outcome, bool for_good) {
    uint64_t words[SECTOR_BYTES / WORD_BYTES];
    memcpy(words, page->bytes + (unit - page->units) * SECTOR_BYTES, SECTOR_BYTES);
    for (uint32_t store = unit->first; store; store = store_next(store)) {
        uint64_t location = events[store].location;
        uint64_t *word = &words[location % SECTOR_BYTES / WORD_BYTES];
        uint8_t left = BIT(bytes_below(limit_after(outcome, store), location, WORD_BYTES)) - 1;
        *word = store_restate(store, *word, left, for_good);
        line_in(page, location)->changed |= store_changed_bytes(store);
    }
}

/* In a file that has only grown, nothing differs but what lies between the two sizes. */
static void show_file(uint32_t file, const bool *lost, bool for_good) {
    struct outcome outcome = outcome_of(file, lost, UINT32_MAX);
    uint64_t start = round_down(least(outcome.size, shadow_file(file)->size), PAGE_BYTES);
    uint64_t end = greatest(outcome.size, shadow_file(file)->size);
    shadow_set_size(file, outcome.size);
    for (uint32_t number = 0; number < shadow_page_count(); number++) {
        struct page *page = shadow_page_number(number);
        uint64_t offset = location_offset(page->location);
        if (location_file(page->location) != file ||
            (!files[file].is_cut && (offset < start || offset >= end))) {
            continue;
        }
        if (files[file].is_cut && number < files[file].saved_pages) {
            size_t left = bytes_below(limit_after(&outcome, 0), page->location, PAGE_BYTES);
            memcpy(page->bytes, saved_floors[number], left);
            memset(page->bytes + left, 0, PAGE_BYTES - left);
        }
        for (size_t sector = 0; sector < PAGE_BYTES / SECTOR_BYTES; sector++) {
            if (page->units[sector].first) {
                restate_stores(page, &page->units[sector], &outcome, for_good);
            }
        }
    }
}

static void save_floors(uint32_t file) {
    files[file].is_cut = true;
    files[file].saved_pages = shadow_page_count();
    for (uint32_t number = 0; number < shadow_page_count(); number++) {
        if (location_file(shadow_page_number(number)->location) == file) {
            memcpy(saved_floors[number], shadow_page_number(number)->bytes, PAGE_BYTES);
        }
    }
}

void sizes_follow(uint32_t event) {
    uint32_t file = location_file(events[event].location);
    struct history *history = &files[file];
    uint64_t old_size = shadow_file(file)->size;
    if (history->first) {
        next_change[history->last] = event;
    } else {
        *history = (struct history){.first = event, .durable_size = old_size};
    }
    history->last = event;
    next_change[event] = 0;
    if (events[event].after >= old_size) {
        shadow_set_size(file, events[event].after);
        return;
    }
    if (!history->is_cut) {
        save_floors(file);
    }
    show_file(file, NULL, false);
}

void sizes_settle(uint32_t file) {
    if (files[file].is_cut) {
        show_file(file, NULL, true);
    }
    files[file] = (struct history){0};
}

static uint64_t hash_of(struct outcome outcome) {
    uint64_t hash = mix(0, outcome.size);
    for (uint32_t index = 0; index < outcome.cut_count; index++) {
        hash = mix(hash, outcome.cuts[index]);
    }
    return hash;
}

uint64_t sizes_outcome(const bool *lost, uint32_t end, const bool *is_named) {
    uint64_t hash = 0;
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        struct outcome outcome = {.size = shadow_file(file)->size};
        if (!is_named[file]) {
            continue;
        }
        outcome = files[file].first ? outcome_of(file, lost, end) : outcome;
        hash = mix(mix(hash, hash_of(outcome)), files[file].is_cut);
    }
    return hash;
}

void sizes_show(const bool *lost) {
    for (uint32_t file = 0; file < shadow_file_count(); file++) {
        if (!files[file].first || (lost && !shadow_file(file)->name)) {
            continue;
        }
        uint64_t wanted = hash_of(outcome_of(file, lost, UINT32_MAX));
        wanted = wanted == hash_of(outcome_of(file, NULL, UINT32_MAX)) ? 0 : wanted;
        if (wanted != files[file].shown) {
            files[file].shown = wanted;
            show_file(file, lost, false);
        }
    }
}
