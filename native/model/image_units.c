#include "model/image_units.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "model/stores.h"
#include "model/trace.h"

static struct image {
    struct fault fault;
    uint32_t position;
    uint32_t unit_count;
    uint32_t hole_count;
    struct unit whole;
} *image;

static struct unit **uncertain_units;
static const struct image_listener *image_listener;

void image_units_init(void) {
    image = share(sizeof *image);
    uncertain_units = share(MAX_EVENTS * sizeof *uncertain_units);
}

void image_units_reset(struct fault fault, uint32_t position) {
    *image = (struct image){.fault = fault, .position = position};
}

struct fault image_leg_fault(void) {
    return image->fault;
}

uint32_t image_hole_count(void) {
    return image->hole_count;
}

void image_set_listener(const struct image_listener *listener) {
    image_listener = listener;
}

uint32_t image_unit_bytes(void) {
    return image->fault.unit_bytes;
}

uint32_t image_position(void) {
    return image->position;
}

uint32_t image_unit_count(void) {
    return image->unit_count;
}

struct unit *image_uncertain_unit(uint32_t index) {
    return uncertain_units[index];
}

const struct unit *image_whole_heap(void) {
    return &image->whole;
}

/* The binary logarithm of the size of a unit; 0 where the whole heap is one. */
static unsigned unit_shift(void) {
    return image->fault.unit_bytes ? __builtin_ctz(image->fault.unit_bytes) : 0;
}

struct unit *image_unit(struct page *page, uint64_t location) {
    return unit_shift() ? &page->units[location % PAGE_BYTES >> unit_shift()] : &image->whole;
}

struct unit *image_unit_if_pending(uint32_t store) {
    if (store >= image->position || events[store].kind != EVENT_STORE) {
        return NULL;
    }
    struct unit *unit = image_unit(shadow_find(events[store].location), events[store].location);
    return unit->first && unit->first <= store ? unit : NULL;
}

void image_write_store(struct page *page, uint32_t store, bool kept) {
    INVARIANT(events[store].location - page->location < PAGE_BYTES);
    struct store_values values = store_values(store);
    uint64_t value = kept && !store_marks(store)->unmade ? values.after : values.before;
    uint64_t changed = (nonzero_bytes(values.before ^ values.after) >> 7) * 0xff;
    uint64_t *word = word_in(page, events[store].location);
    *word = (*word & ~changed) | (value & changed);
    if (image_listener) {
        image_listener->word_changed(events[store].location, *word);
    }
}

void image_tell_of_files(void) {
    if (image_listener) {
        image_listener->file_changed();
    }
}

void image_mark_hole(struct unit *unit, uint32_t store, bool hole) {
    INVARIANT(store_marks(store)->hole != hole);
    store_marks(store)->hole = hole;
    unit->holes += hole ? 1 : -1;
    image->hole_count += hole ? 1 : -1;
}

void image_tell_of_line(uint64_t location, bool uncertain) {
    if (image_listener) {
        image_listener->line_changed(location, uncertain);
    }
}

static void note_line(struct page *page, uint64_t location, bool uncertain) {
    page->uncertain_lines += uncertain ? 1 : -1;
    INVARIANT(page->uncertain_lines <= COUNT(page->lines));
    line_in(page, location)->changed = 0;
    image_tell_of_line(round_down(location, LINE_BYTES), uncertain);
}

/* Add a store, and those before `end` that follow it straight into the same line and unit. Returns
 * the event after them. */
static uint32_t add_stores(uint32_t store, uint32_t end) {
    uint64_t location = events[store].location;
    uint64_t span = image->fault.unit_bytes == WORD_BYTES ? WORD_BYTES : LINE_BYTES;
    struct page *page = shadow_page(location);
    struct unit *unit = image_unit(page, location);
    struct line *line = line_in(page, location);
    uint32_t first = store;
    uint32_t last = unit->last;
    uint64_t changed = 0;
    INVARIANT(!unit->applied && !unit->holes && !unit->ceiling);
    if (!last) {
        unit->first = store;
        unit->position = image->unit_count++;
        uncertain_units[unit->position] = unit;
    }
    if (!line->pending) {
        line->earliest = store;
        note_line(page, location, true);
    }
    do {
        stores_append(store, last, image->fault, span == LINE_BYTES && image->fault.has_flushes);
        changed |= store_changed_bytes(store);
        last = store++;
    } while (store < end && events[store].kind == EVENT_STORE &&
             (events[store].location ^ location) < span);
    unit->last = line->latest = last;
    line->pending += store - first;
    line->changed |= changed;
    return store;
}

void image_pass_stores(uint32_t end) {
    uint32_t index = image->position;
    while (index < end && events[index].kind == EVENT_STORE) {
        index = add_stores(index, end);
    }
    image->position = index;
}

void image_pass_event(void) {
    INVARIANT(image->position < trace_length());
    INVARIANT(!image->hole_count);
    image->position++;
}

void image_retire(struct unit *unit, uint32_t before, bool durable) {
    if (!unit->first) {
        return;
    }
    struct page *page = NULL;
    for (; unit->first && unit->first < before; unit->first = store_next(unit->first)) {
        const struct event *event = &events[unit->first];
        if (!page || event->location - page->location >= PAGE_BYTES) {
            page = shadow_find(event->location);
        }
        if (durable) {
            image_write_store(page, unit->first, true);
        }
        INVARIANT(line_in(page, event->location)->pending);
        if (--line_in(page, event->location)->pending == 0) {
            note_line(page, event->location, false);
        }
    }
    if (unit->first) {
        stores_drop_earlier(unit->first);
        return;
    }
    INVARIANT(uncertain_units[unit->position] == unit);
    struct unit *moved = uncertain_units[--image->unit_count];
    moved->position = unit->position;
    uncertain_units[unit->position] = moved;
    image->hole_count -= unit->holes;
    *unit = (struct unit){0};
}

void image_retire_all(bool durable) {
    while (image->unit_count) {
        image_retire(uncertain_units[image->unit_count - 1], UINT32_MAX, durable);
    }
}

bool image_raise_range(uint64_t start, uint64_t bytes, uint32_t before, bool raise) {
    uint64_t unit_bytes = (uint64_t)1 << unit_shift();
    uint64_t end = round_up(start + bytes, LINE_BYTES);
    bool found = false;
    start = round_down(start, LINE_BYTES);
    if (bytes / unit_bytes > image->unit_count) {
        for (uint32_t index = image->unit_count; index-- > 0;) {
            struct unit *unit = uncertain_units[index];
            uint64_t location = events[unit->first].location;
            if (location >= start && location < end && unit->first < before) {
                found = true;
                image_retire(unit, raise ? before : 0, true);
            }
        }
        return found;
    }
    for (uint64_t location = start; location < end; location += unit_bytes) {
        struct page *page = shadow_find(location);
        struct unit *unit = page ? image_unit(page, location) : NULL;
        if (unit && unit->first && unit->first < before) {
            found = true;
            image_retire(unit, raise ? before : 0, true);
        }
    }
    return found;
}
