#include "model/image.h"

#include "base/memory.h"
#include "model/disk.h"
#include "model/excuses.h"
#include "model/shadow.h"
#include "model/stores.h"
#include "model/trace.h"

/* A write-back that waits for its thread's fence. */
struct flush {
    uint32_t event;
    uint32_t thread;
};

static struct image {
    struct fault fault;
    uint32_t position;
    uint32_t unit_count;
    uint32_t flush_count;
    uint32_t hole_count;
    uint32_t filled_count;
    struct unit whole;
} *image;

static struct unit **uncertain_units;
static const struct image_listener *image_listener;
static struct flush *flushes;
static uint32_t *filled; /* the holes that image_add has filled, oldest first */

void image_init(void) {
    excuses_init();
    image = share(sizeof *image);
    uncertain_units = share(MAX_EVENTS * sizeof *uncertain_units);
    stores_init();
    filled = share(MAX_EVENTS * sizeof *filled);
    flushes = share(MAX_EVENTS * sizeof *flushes);
    disk_init();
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

static bool flushes_count(void) {
    return image->fault.has_flushes;
}

void image_reset(struct fault fault) {
    *image = (struct image){.fault = fault};
    shadow_clear(unit_shift() ? PAGE_BYTES >> unit_shift() : 0);
    disk_reset(fault.loses_changes);
}

void image_restore(struct fault fault, uint32_t position) {
    *image = (struct image){.fault = fault, .position = position};
    shadow_restore();
    disk_reset(fault.loses_changes);
}

struct unit *image_unit(struct page *page, uint64_t location) {
    return unit_shift() ? &page->units[location % PAGE_BYTES >> unit_shift()] : &image->whole;
}

uint32_t image_first_lost(const struct unit *unit) {
    return unit->applied ? store_next(unit->applied) : unit->first;
}

/* Only the bytes that the store changes, since a copy may store another part of the word apart. */
static void write_word(struct page *page, uint32_t store, bool kept) {
    struct store_values values = store_values(store);
    uint64_t value = kept && !store_marks(store)->unmade ? values.after : values.before;
    uint64_t changed = (nonzero_bytes(values.before ^ values.after) >> 7) * 0xff;
    uint64_t *word = word_in(page, events[store].location);
    *word = (*word & ~changed) | (value & changed);
    page->changed_at = shadow_tick();
    if (image_listener) {
        image_listener->word_changed(events[store].location, *word);
    }
}

static void tell_of_files(void) {
    if (image_listener) {
        image_listener->file_changed();
    }
}

static void show(uint32_t store, bool kept) {
    write_word(shadow_find(events[store].location), store, kept);
}

static void mark_hole(struct unit *unit, uint32_t store, bool hole) {
    store_marks(store)->hole = hole;
    unit->holes += hole ? 1 : -1;
    image->hole_count += hole ? 1 : -1;
}

static void set_hole(struct unit *unit, uint32_t store, bool hole) {
    mark_hole(unit, store, hole);
    show(store, !hole);
}

/* Lose a unit's stores from an event on. */
static void cut_at(struct unit *unit, uint32_t event) {
    while (unit->applied && (unit->applied >= event || store_marks(unit->applied)->hole)) {
        if (store_marks(unit->applied)->hole) {
            mark_hole(unit, unit->applied, false);
        } else {
            show(unit->applied, false);
        }
        unit->applied = store_previous(unit->applied);
    }
}

void image_keep(struct unit *unit, uint32_t store) {
    cut_at(unit, store + 1);
    for (uint32_t earlier = unit->first; unit->holes; earlier = store_next(earlier)) {
        if (store_marks(earlier)->hole) {
            set_hole(unit, earlier, false);
        }
    }
    while (unit->applied < store) {
        unit->applied = image_first_lost(unit);
        show(unit->applied, true);
    }
}

struct addition image_add(struct unit *unit, uint32_t store) {
    struct addition addition = {unit->applied, image->filled_count};
    uint32_t top = greatest(unit->applied, store);
    uint32_t holes_left = unit->holes;
    for (uint32_t earlier = unit->first; holes_left; earlier = store_next(earlier)) {
        holes_left -= store_marks(earlier)->hole;
        if (store_marks(earlier)->hole && store_is_needed(earlier, store, top)) {
            set_hole(unit, earlier, false);
            filled[image->filled_count++] = earlier;
        }
    }
    while (unit->applied < top) {
        unit->applied = image_first_lost(unit);
        if (store_is_needed(unit->applied, store, top)) {
            show(unit->applied, true);
        } else {
            mark_hole(unit, unit->applied, true);
        }
    }
    return addition;
}

void image_take_back(struct unit *unit, struct addition addition) {
    cut_at(unit, addition.applied + 1);
    while (image->filled_count > addition.filled_count) {
        set_hole(unit, filled[--image->filled_count], true);
    }
}

/* The later stores to its word go first, so that each is undone to the value that it found. */
static void lose_with_word(struct unit *unit, uint32_t store) {
    while (store <= unit->applied && !store_marks(store)->hole) {
        uint32_t latest = store;
        for (uint32_t later = store; later && later <= unit->applied;
             later = store_next_to_word(later)) {
            latest = store_marks(later)->hole ? latest : later;
        }
        set_hole(unit, latest, true);
    }
}

void image_lose(struct unit *unit, uint32_t store) {
    cut_at(unit, store_cut(store));
    lose_with_word(unit, store);
    cut_at(unit, UINT32_MAX);
}

void image_keep_none(void) {
    for (uint32_t index = 0; index < image->unit_count; index++) {
        image_keep(uncertain_units[index], 0);
    }
}

static struct unit *unit_if_pending(uint32_t store) {
    if (store >= image->position || events[store].kind != EVENT_STORE) {
        return NULL;
    }
    struct unit *unit = image_unit(shadow_find(events[store].location), events[store].location);
    return unit->first && unit->first <= store ? unit : NULL;
}

void image_show_loss(uint32_t number) {
    disk_show_loss(number);
    tell_of_files();
}

void image_keep_all_but(const uint32_t *lost, uint32_t count) {
    if (disk_differs_from(lost, count)) {
        image_keep_none();
        disk_lose(lost, count);
        tell_of_files();
    }
    for (uint32_t index = 0; index < image->unit_count; index++) {
        image_keep(uncertain_units[index], uncertain_units[index]->last);
    }
    for (uint32_t index = 0; index < count; index++) {
        /* A seed from other code may name anything here; the image must still be legal. */
        uint32_t store = lost[index] & ~BIT(LOST_ALONE_BIT);
        struct unit *unit = unit_if_pending(store);
        if (unit && store == lost[index]) {
            cut_at(unit, store_batch_start(store));
        } else if (unit) {
            image_lose(unit, store);
        }
    }
}

uint32_t image_list_holes(uint32_t *lost) {
    uint32_t count = 0;
    for (uint32_t index = 0; count < image->hole_count; index++) {
        const struct unit *unit = uncertain_units[index];
        uint32_t end = count + unit->holes;
        for (uint32_t store = unit->first; count < end; store = store_next(store)) {
            if (store_marks(store)->hole) {
                lost[count++] = store | BIT(LOST_ALONE_BIT);
            }
        }
    }
    return count;
}

uint32_t image_list_lost(uint32_t *lost) {
    uint32_t count = image_list_holes(lost);
    for (uint32_t index = 0; index < image->unit_count; index++) {
        uint32_t store = image_first_lost(uncertain_units[index]);
        if (store) {
            lost[count++] = store;
        }
    }
    return count + disk_list_lost(lost + count);
}

uint32_t image_most_lost(void) {
    return image->unit_count + image->hole_count + disk_pending_count();
}

void image_tell_of_line(uint64_t location, bool uncertain) {
    if (image_listener) {
        image_listener->line_changed(location, uncertain);
    }
}

static void note_line(struct page *page, uint64_t location, bool uncertain) {
    page->uncertain_lines += uncertain ? 1 : -1;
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
        stores_append(store, last, image->fault, span == LINE_BYTES && flushes_count());
        changed |= store_changed_bytes(store);
        last = store++;
    } while (store < end && events[store].kind == EVENT_STORE &&
             (events[store].location ^ location) < span);
    unit->last = line->latest = last;
    line->pending += store - first;
    line->changed |= changed;
    return store;
}

/* Take a unit's stores before an event off its list, writing them if they are durable. */
static void retire(struct unit *unit, uint32_t before, bool durable) {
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
            write_word(page, unit->first, true);
        }
        if (--line_in(page, event->location)->pending == 0) {
            note_line(page, event->location, false);
        }
    }
    if (unit->first) {
        stores_drop_earlier(unit->first);
        return;
    }
    struct unit *moved = uncertain_units[--image->unit_count];
    moved->position = unit->position;
    uncertain_units[unit->position] = moved;
    image->hole_count -= unit->holes;
    *unit = (struct unit){0};
}

static void retire_all(bool durable) {
    while (image->unit_count) {
        retire(uncertain_units[image->unit_count - 1], UINT32_MAX, durable);
    }
}

void image_raise_all(void) {
    if (image->fault.loses_changes) {
        disk_sync_all();
    }
    retire_all(true);
}

/* Whether a range has stores from before an event above its floors. With `raise`, no longer. */
static bool raise_range(uint64_t start, uint64_t bytes, uint32_t before, bool raise) {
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
                retire(unit, raise ? before : 0, true);
            }
        }
        return found;
    }
    for (uint64_t location = start; location < end; location += unit_bytes) {
        struct page *page = shadow_find(location);
        struct unit *unit = page ? image_unit(page, location) : NULL;
        if (unit && unit->first && unit->first < before) {
            found = true;
            retire(unit, raise ? before : 0, true);
        }
    }
    return found;
}

/* Under disk, no floor of a file rises before its size is durable. The stores that are left beyond
 * its end can then show in no image. */
static void sync_changes(uint64_t location) {
    uint32_t file = location_file(location);
    if (!image->fault.loses_changes) {
        return;
    }
    disk_sync(file);
    if (file != HEAP_DIRECTORY) {
        uint64_t end = location_in(file, round_up(shadow_file(file)->size, SECTOR_BYTES));
        raise_range(end, location_in(file + 1, 0) - end, UINT32_MAX, true);
    }
}

static bool is_never_lost(uint32_t event) {
    return excuses_exist() && unit_shift() && excuses_keep(event);
}

/* Where some stores are never lost, they go one at a time, each with all its words. */
static uint32_t end_of_store(uint32_t store, uint32_t end) {
    do {
        store++;
    } while (store < end && events[store].kind == EVENT_STORE &&
             events[store].flags & (FLAG_JOINED | FLAG_SAME_COPY | FLAG_SAME_INSTRUCTION));
    return store;
}

void image_advance_stores(uint32_t end) {
    uint32_t first = image->position;
    uint32_t index = first;
    /* No kill comes between a file's growth and the write that fills it. */
    bool fills_file = !unit_shift() && first && events[first].flags & FLAG_JOINED &&
                      events[first - 1].kind == EVENT_FILE;
    end = excuses_exist() || fills_file ? end_of_store(first, end) : end;
    while (index < end && events[index].kind == EVENT_STORE) {
        index = add_stores(index, end);
    }
    image->position = index;
    for (uint32_t store = fills_file || is_never_lost(first) ? first : index; store < index;
         store++) {
        struct page *page = shadow_find(events[store].location);
        sync_changes(events[store].location);
        retire(image_unit(page, events[store].location), index, true);
    }
}

static bool raise_by(uint32_t flush, bool raise) {
    return raise_range(events[flush].location, events[flush].after, flush, raise);
}

static bool fence_raises(uint32_t thread) {
    for (uint32_t index = 0; index < image->flush_count; index++) {
        if (flushes[index].thread == thread && raise_by(flushes[index].event, false)) {
            return true;
        }
    }
    return false;
}

static void fence(uint32_t thread) {
    uint32_t waiting = 0;
    for (uint32_t index = 0; index < image->flush_count; index++) {
        if (flushes[index].thread == thread) {
            raise_by(flushes[index].event, true);
        } else {
            flushes[waiting++] = flushes[index];
        }
    }
    image->flush_count = waiting;
}

bool image_next_raises_floor(void) {
    const struct event *event = &events[image->position];
    switch (event->kind) {
    case EVENT_STORE:
        return is_never_lost(image->position);
    case EVENT_FENCE:
        return fence_raises(event->thread);
    case EVENT_CLFLUSH:
        return flushes_count() && raise_by(image->position, false);
    case EVENT_SYNC:
        return (unit_shift() && raise_by(image->position, false)) ||
               disk_waits_for(location_file(event->location));
    case EVENT_FILE:
        return image->fault.loses_changes && excuses_keep_change(image->position);
    default:
        return false;
    }
}

static void set_file(const struct event *event) {
    uint64_t old_size = shadow_file(location_file(event->location))->size;
    if (!unit_shift()) {
        image_raise_all();
    } else if (event->after < old_size) {
        raise_range(event->location + event->after, old_size - event->after, UINT32_MAX, true);
    }
    shadow_set_file(event);
    tell_of_files();
}

static void crash(uint32_t number) {
    const uint32_t *lost = trace_lost(number);
    uint32_t count = trace_crash(number)->lost_count;
    if (trace_crash(number)->kind == CRASH_POWER) {
        image_keep_all_but(lost, count);
        retire_all(false);
        disk_reset(image->fault.loses_changes);
        return;
    }
    for (uint32_t index = 0; index < count; index++) {
        uint32_t store = lost[index] & ~BIT(LOST_ALONE_BIT);
        if (unit_if_pending(store)) {
            store_marks(store)->unmade = true;
        }
    }
    if (!unit_shift()) {
        image_raise_all();
    }
}

void image_advance(void) {
    uint32_t index = image->position++;
    const struct event *event = &events[index];
    switch (event->kind) {
    case EVENT_STORE:
        add_stores(index, index + 1);
        break;
    case EVENT_CLWB:
        if (flushes_count()) {
            flushes[image->flush_count++] = (struct flush){index, event->thread};
        }
        break;
    case EVENT_CLFLUSH:
        if (flushes_count()) {
            raise_by(index, true);
        }
        break;
    case EVENT_FENCE:
        fence(event->thread);
        break;
    case EVENT_SYNC:
        sync_changes(event->location);
        if (unit_shift()) {
            raise_by(index, true);
        }
        break;
    case EVENT_FILE:
    case EVENT_LINK:
        if (!image->fault.loses_changes) {
            set_file(event);
        } else if (disk_follow(index)) {
            tell_of_files();
        }
        break;
    case EVENT_CRASH:
        crash(event->after);
        break;
    case EVENT_OPEN:
        image->flush_count = 0; /* the threads that would have fenced them are gone */
        break;
    default:
        break;
    }
}
