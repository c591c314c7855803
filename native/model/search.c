#include "model/search.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "model/disk.h"
#include "model/image.h"
#include "model/shadow.h"
#include "model/stores.h"
#include "model/trace.h"

enum {
    SAMPLES_IN_DOUBT = 7,
    FEWEST_LOSSES = 6 /* that are tried at a point, however small its budget */
};

struct split {
    struct unit *unit;
    uint32_t store;
    uint32_t old_ceiling;
    struct addition addition;
    bool kept; /* the half that loses the store is done */
};

static struct {
    uint32_t depth;
    uint32_t run;
    uint32_t runs_left;
    uint32_t samples;
    uint32_t sample;
    bool blind;
    bool sampling;
    bool over_budget;
    bool doubted;
    bool watching;
    uint64_t random;
    uint32_t next_choice;
    bool (*is_chosen)(uint32_t store);
} *search;

/* The losses of changes to files at the present point. Each has a search of its own. */
static struct losses {
    uint32_t count;
    uint32_t present;
    uint32_t budget;
    uint32_t samples;
    bool are_sampled;
    bool was_over_budget; /* under an earlier one */
} *losses;

static struct reads reads;
static struct split *splits;
static uint32_t *before_twin;
static uint32_t before_twin_count;

void search_init(void) {
    search = share(sizeof *search);
    losses = share(sizeof *losses);
    splits = share(MAX_EVENTS * sizeof *splits);
    before_twin = reserve(MAX_EVENTS * sizeof *before_twin);
}

static bool below_ceiling(const struct unit *unit, uint32_t store) {
    return store && (!unit->ceiling || store < unit->ceiling);
}

/* Whether the present image loses a store that some of the images it stands for keep. */
static bool is_open(const struct unit *unit, uint32_t store) {
    const struct store_marks *marks = store_marks(store);
    return (store > unit->applied || marks->hole) && !marks->barred_by;
}

static void bar(uint32_t store, bool barred) {
    for (uint32_t later = store; later; later = store_next_to_word(later)) {
        if (store_marks(later)->barred_by == (barred ? 0 : store)) {
            store_marks(later)->barred_by = barred ? store : 0;
        }
    }
}

static void split_at(struct unit *unit, uint32_t store) {
    INVARIANT(image_unit_if_pending(store) == unit && is_open(unit, store));
    store = store_batch_start(store);
    splits[search->depth++] =
        (struct split){.unit = unit, .store = store, .old_ceiling = unit->ceiling};
    unit->ceiling = least(store_cut(store), unit->ceiling ? unit->ceiling : UINT32_MAX);
    bar(store, true);
}

static uint32_t first_not_kept(const struct unit *unit) {
    return unit->holes ? unit->first : image_first_lost(unit);
}

static void split_everywhere(void) {
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        struct unit *unit = image_uncertain_unit(index);
        for (uint32_t store = first_not_kept(unit); below_ceiling(unit, store);
             store = store_next(store)) {
            if (is_open(unit, store)) {
                split_at(unit, store);
            }
        }
    }
}

static bool is_at_floors(void) {
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        const struct unit *unit = image_uncertain_unit(index);
        if (unit->applied || unit->holes || unit->ceiling) {
            return false;
        }
    }
    return true;
}

static void begin_stores(uint32_t budget, uint32_t samples, bool blind, uint64_t salt) {
    INVARIANT(is_at_floors());
    search->depth = 0;
    search->runs_left = budget;
    search->samples = samples;
    search->sample = 0;
    search->blind = blind;
    search->sampling = false;
    search->over_budget = false;
    search->doubted = false;
    search->random = salt;
    search->next_choice = 0;
    if (blind) {
        split_everywhere();
    }
}

void search_begin(uint32_t budget, uint32_t samples, bool blind, uint64_t salt) {
    *losses = (struct losses){.count = 1, .budget = budget, .samples = samples};
    if (disk_pending_count()) {
        losses->count = disk_choose_losses(greatest(budget, FEWEST_LOSSES), salt);
        losses->are_sampled = disk_losses_are_sampled();
    }
    begin_stores(budget, samples, blind, salt);
}

bool search_begin_choosing(bool (*is_chosen)(uint32_t store), uint32_t samples, uint64_t salt) {
    search_begin(0, samples, false, salt);
    search->blind = search->sampling = true;
    search->next_choice = image_whole_heap()->first;
    search->is_chosen = is_chosen;
    return search_next();
}

void search_start_run(void) {
    search->run++;
    search->watching = !search->sampling;
    reads.count = 0;
    reads.complete = search->watching && !search->blind;
}

void search_stop_watching(void) {
    search->watching = false;
    reads.complete = false;
}

void search_lose_reads(void) {
    reads.complete = false;
}

void search_doubt(void) {
    search->doubted |= search->watching;
    reads.complete = false;
}

const struct reads *search_reads(void) {
    return &reads;
}

void search_cut_short(uint32_t samples) {
    losses->count = losses->present + 1;
    search->runs_left = 1;
    search->next_choice = 0;
    search->samples = least(search->samples, search->sample + samples);
}

static uint64_t mask_of(uint64_t location, size_t size) {
    INVARIANT(size && location % LINE_BYTES + size <= LINE_BYTES);
    return ~(uint64_t)0 >> (LINE_BYTES - size) << location % LINE_BYTES;
}

/* Mark bytes of a line as settled for this run. Returns those of them that were not. */
static uint64_t settle(struct line *line, uint64_t bytes) {
    if (line->run != search->run) {
        line->run = search->run;
        line->settled = 0;
    }
    uint64_t open = bytes & ~line->settled;
    line->settled |= bytes;
    return open;
}

static uint64_t calm_bytes(const struct line *line) {
    return line->settled | ~(line->changed | line->ahead);
}

uint64_t search_overwrite(uint64_t location, size_t size) {
    struct page *page = shadow_find(location);
    if (!page) {
        return UINT64_MAX;
    }
    settle(line_in(page, location), mask_of(location, size));
    return calm_bytes(line_in(page, location));
}

void search_cut_file(uint64_t end) {
    for (uint32_t number = 0; number < shadow_page_count(); number++) {
        struct page *page = shadow_page_number(number);
        if (location_file(page->location) != location_file(end) || !page_may_vary(page)) {
            continue;
        }
        for (uint64_t at = greatest(end, page->location); at < page->location + PAGE_BYTES;
             at = round_down(at, LINE_BYTES) + LINE_BYTES) {
            settle(line_in(page, at), mask_of(at, LINE_BYTES - at % LINE_BYTES));
        }
    }
}

/* Where a unit is larger than a line, only the stretch of its list that has the line's stores is
 * searched. */
static void split_on_bytes(struct unit *unit, const struct line *state, uint64_t line,
                           uint64_t bytes) {
    uint32_t store = first_not_kept(unit);
    if (store && image_unit_bytes() != WORD_BYTES) {
        store = greatest(store, state->earliest);
    }
    for (; below_ceiling(unit, store) && store <= state->latest; store = store_next(store)) {
        bool same_line = round_down(events[store].location, LINE_BYTES) == line;
        if (same_line && (store_changed_bytes(store) & bytes) && is_open(unit, store)) {
            split_at(unit, store);
        }
    }
}

static void split_on_read(struct page *page, uint64_t line, uint64_t bytes) {
    const struct line *state = line_in(page, line);
    struct unit *done = NULL;
    for (uint32_t offset = 0; offset < LINE_BYTES && bytes >> offset; offset += WORD_BYTES) {
        struct unit *unit = (uint8_t)(bytes >> offset) ? image_unit(page, line + offset) : done;
        if (unit != done && (state->latest > unit->applied || unit->holes) &&
            below_ceiling(unit, state->earliest)) {
            split_on_bytes(unit, state, line, bytes);
            done = unit;
        }
    }
}

uint64_t search_read(uint64_t location, size_t size) {
    struct page *page = shadow_find(location);
    if (!page || !search->watching) {
        return UINT64_MAX;
    }
    struct line *state = line_in(page, location);
    uint64_t bytes = settle(state, mask_of(location, size)) & (state->changed | state->ahead);
    struct read read = {page, round_down(location, LINE_BYTES), bytes};
    if (bytes) {
        reads.complete &= reads.count < MAX_READS;
        if (reads.complete) {
            reads.list[reads.count++] = read;
        }
        search_repeat_read(&read);
    }
    return calm_bytes(state);
}

void search_repeat_read(const struct read *read) {
    uint64_t bytes = read->bytes & line_in(read->page, read->line)->changed;
    if (bytes && search->watching) {
        split_on_read(read->page, read->line, bytes);
    }
}

static void undo_split(void) {
    struct split *split = &splits[--search->depth];
    if (split->kept) {
        image_take_back(split->unit, split->addition);
    } else {
        bar(split->store, false);
    }
    split->unit->ceiling = split->old_ceiling;
}

static bool backtrack(void) {
    while (search->depth && splits[search->depth - 1].kept) {
        undo_split();
    }
    if (!search->depth) {
        return false;
    }
    struct split *split = &splits[search->depth - 1];
    split->kept = true;
    split->unit->ceiling = split->old_ceiling;
    bar(split->store, false);
    split->addition = image_add(split->unit, store_batch_end(split->store));
    return true;
}

static uint64_t draw(uint64_t bound) {
    search->random = mix(search->random, 1);
    return search->random % bound;
}

/* Any prefix of a unit's stores, with equal chances. */
static uint32_t random_prefix(const struct unit *unit) {
    uint32_t chosen = 0;
    uint32_t seen = 1;
    for (uint32_t store = unit->first; store; store = store_next(store)) {
        store = store_batch_end(store);
        if (draw(++seen) == 0) {
            chosen = store;
        }
    }
    return chosen;
}

/* If the first store that it loses is loose, half of the time everything that can overtake that is
 * kept. */
static void keep_at_random(struct unit *unit) {
    image_keep(unit, random_prefix(unit));
    uint32_t lost = image_first_lost(unit);
    if (lost && store_is_loose(lost) && draw(2)) {
        image_keep(unit, unit->last);
        image_lose(unit, lost);
    }
}

enum bias {
    BIAS_ALL_KEPT,
    BIAS_ONE_LOST,
    BIAS_ONE_KEPT,
    BIAS_RANDOM
};

static void show_sample(uint32_t number) {
    enum bias bias = number ? 1 + (number - 1) % 3 : BIAS_ALL_KEPT;
    uint32_t odd_one = draw(image_unit_count());
    if (number && image_unit_count() == 1) {
        bias = BIAS_RANDOM;
    }
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        struct unit *unit = image_uncertain_unit(index);
        bool kept = bias == BIAS_ALL_KEPT || (bias == BIAS_ONE_LOST) == (index != odd_one);
        if (bias == BIAS_RANDOM) {
            keep_at_random(unit);
        } else {
            image_keep(unit, kept ? unit->last : 0);
        }
    }
}

/* Returns false when the images are all done, or the budget is spent. */
static bool next_half(void) {
    if (!backtrack()) {
        search->samples =
            search->doubted && image_unit_count() ? least(search->samples, SAMPLES_IN_DOUBT) : 0;
        return false;
    }
    search->over_budget = --search->runs_left == 0;
    if (search->blind && !search->over_budget) {
        split_everywhere();
    }
    while (search->over_budget && search->depth) {
        undo_split();
    }
    return !search->over_budget;
}

static bool show_next_choice(void) {
    for (uint32_t store; (store = search->next_choice);) {
        search->next_choice = store_next(store_batch_end(store));
        if (search->is_chosen(store)) {
            image_keep(image_uncertain_unit(0), store_previous(store));
            return true;
        }
    }
    return false;
}

/* Once the point is only sampled, the losses that are left get a sample's budget. */
static bool next_loss(void) {
    losses->was_over_budget |= search->over_budget;
    if (losses->present + 1 >= losses->count) {
        if (losses->present) {
            image_show_loss(losses->present = losses->count = 0);
        }
        return false;
    }
    uint32_t most = losses->was_over_budget ? greatest(losses->samples, 1) : UINT32_MAX;
    image_show_loss(++losses->present);
    begin_stores(least(losses->budget, most), losses->samples, search->blind, search->random);
    return true;
}

bool search_next(void) {
    if (search->sampling ? show_next_choice() : next_half()) {
        return true;
    }
    search->sampling = true;
    if (search->sample < search->samples) {
        show_sample(search->sample++);
        return true;
    }
    if (search->sample || search->blind) {
        image_keep_none();
    }
    INVARIANT(!search->depth && is_at_floors());
    return next_loss();
}

bool search_sampled(void) {
    return search->over_budget || losses->was_over_budget;
}

bool search_sampled_losses(void) {
    return losses->are_sampled;
}

static void keep_most(struct unit *unit) {
    uint32_t most = unit->applied;
    for (uint32_t store = image_first_lost(unit); below_ceiling(unit, store);
         store = store_next(store)) {
        most = store;
    }
    image_keep(unit, most);
    for (uint32_t store = most; store; store = store_previous(store)) {
        if (store_marks(store)->barred_by) {
            image_lose(unit, store);
        }
    }
}

void search_show_twin(void) {
    before_twin_count = image_list_lost(before_twin);
    for (uint32_t index = 0; !search->sampling && index < image_unit_count(); index++) {
        keep_most(image_uncertain_unit(index));
    }
}

void search_hide_twin(void) {
    image_keep_all_but(before_twin, before_twin_count);
}
