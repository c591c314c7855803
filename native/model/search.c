#include "model/search.h"

#include "base/memory.h"
#include "model/image.h"
#include "model/shadow.h"
#include "model/trace.h"

struct split {
    struct unit *unit;
    uint32_t store;
    uint32_t old_ceiling;
    uint32_t old_applied;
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
    bool watching;
    uint64_t random;
} *search;

static struct split *splits;
static uint32_t *before_twin;

void search_init(void) {
    search = share(sizeof *search);
    splits = share(MAX_EVENTS * sizeof *splits);
    before_twin = reserve(MAX_EVENTS * sizeof *before_twin);
}

static bool below_ceiling(const struct unit *unit, uint32_t store) {
    return store && (!unit->ceiling || store < unit->ceiling);
}

static void split_at(struct unit *unit, uint32_t store) {
    store = image_batch_start(store);
    splits[search->depth++] = (struct split){unit, store, unit->ceiling, unit->applied, false};
    unit->ceiling = store;
}

static void split_everywhere(void) {
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        struct unit *unit = image_uncertain_unit(index);
        if (below_ceiling(unit, image_first_lost(unit))) {
            split_at(unit, image_first_lost(unit));
        }
    }
}

void search_begin(uint32_t budget, uint32_t samples, bool blind, uint64_t salt) {
    search->depth = 0;
    search->runs_left = budget;
    search->samples = samples;
    search->sample = 0;
    search->blind = blind;
    search->sampling = false;
    search->random = salt;
    if (blind) {
        split_everywhere();
    }
}

void search_start_run(void) {
    search->run++;
    search->watching = !search->sampling;
}

void search_stop_watching(void) {
    search->watching = false;
}

/* Mark bytes as settled for this run. Returns those of them that were still open. */
static uint64_t settle(struct page *page, uint64_t location, size_t size) {
    struct line *line = line_in(page, location);
    if (line->run != search->run) {
        line->run = search->run;
        line->settled = 0;
    }
    uint64_t bytes = ~(uint64_t)0 >> (LINE_BYTES - size) << location % LINE_BYTES;
    uint64_t open = bytes & line->changed & ~line->settled;
    line->settled |= bytes;
    return open;
}

void search_overwrite(uint64_t location, size_t size) {
    struct page *page = shadow_find(location);
    if (page) {
        settle(page, location, size);
    }
}

static void split_on_bytes(struct unit *unit, uint64_t line, uint64_t bytes) {
    uint32_t store = image_first_lost(unit);
    for (; below_ceiling(unit, store); store = image_next_store(store)) {
        bool same_line = round_down(events[store].location, LINE_BYTES) == line;
        if (same_line && (image_changed_bytes(store) & bytes)) {
            split_at(unit, store);
            return;
        }
    }
}

void search_read(uint64_t location, size_t size) {
    struct page *page = shadow_find(location);
    uint64_t bytes = page && search->watching ? settle(page, location, size) : 0;
    if (!bytes) {
        return;
    }
    uint64_t line = round_down(location, LINE_BYTES);
    const struct line *state = line_in(page, location);
    struct unit *done = NULL;
    for (uint64_t word = round_down(location, WORD_BYTES); word < location + size;
         word += WORD_BYTES) {
        struct unit *unit = image_unit(page, word);
        if (unit != done && state->latest > unit->applied && below_ceiling(unit, state->earliest)) {
            split_on_bytes(unit, line, bytes);
            done = unit;
        }
    }
}

static void undo_split(void) {
    struct split *split = &splits[--search->depth];
    image_keep(split->unit, split->old_applied);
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
    image_keep(split->unit, image_batch_end(split->store));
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
    for (uint32_t store = unit->first; store; store = image_next_store(store)) {
        store = image_batch_end(store);
        if (draw(++seen) == 0) {
            chosen = store;
        }
    }
    return chosen;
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
        image_keep(unit, bias == BIAS_RANDOM ? random_prefix(unit) : kept ? unit->last : 0);
    }
}

bool search_next(void) {
    if (!search->sampling) {
        if (!backtrack()) {
            return false;
        }
        if (--search->runs_left) {
            if (search->blind) {
                split_everywhere();
            }
            return true;
        }
        while (search->depth) {
            undo_split();
        }
        search->sampling = true;
    }
    if (search->sample == search->samples) {
        image_keep_none();
        return false;
    }
    show_sample(search->sample++);
    return true;
}

bool search_sampled(void) {
    return search->sampling;
}

void search_show_twin(void) {
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        struct unit *unit = image_uncertain_unit(index);
        uint32_t most = before_twin[index] = unit->applied;
        uint32_t store = search->sampling ? 0 : image_first_lost(unit);
        for (; below_ceiling(unit, store); store = image_next_store(store)) {
            most = store;
        }
        image_keep(unit, most);
    }
}

void search_hide_twin(void) {
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        image_keep(image_uncertain_unit(index), before_twin[index]);
    }
}
