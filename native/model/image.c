#include "model/image.h"

#include "base/memory.h"
#include "model/disk.h"
#include "model/excuses.h"
#include "model/shadow.h"
#include "model/stores.h"
#include "model/trace.h"

/* The write-backs that wait for their threads' fences. */
static struct flush {
    uint32_t event;
    uint32_t thread;
} *flushes;
static uint32_t *flush_count;

void image_init(void) {
    excuses_init();
    image_units_init();
    image_choice_init();
    stores_init();
    flushes = share(MAX_EVENTS * sizeof *flushes);
    flush_count = share(sizeof *flush_count);
    disk_init();
}

static void start_at(struct fault fault, uint32_t position) {
    image_units_reset(fault, position);
    image_choice_reset();
    *flush_count = 0;
}

void image_reset(struct fault fault) {
    start_at(fault, 0);
    shadow_clear(fault.unit_bytes ? PAGE_BYTES / fault.unit_bytes : 0);
    disk_reset(fault.loses_changes);
}

void image_restore(struct fault fault, uint32_t position) {
    start_at(fault, position);
    shadow_restore();
    disk_reset(fault.loses_changes);
}

static bool flushes_count(void) {
    return image_leg_fault().has_flushes;
}

void image_raise_all(void) {
    if (image_leg_fault().loses_changes) {
        disk_sync_all();
    }
    image_retire_all(true);
}

/* Under disk, no floor of a file rises before its size is durable. The stores that are left beyond
 * its end can then show in no image. */
static void sync_changes(uint64_t location) {
    uint32_t file = location_file(location);
    if (!image_leg_fault().loses_changes) {
        return;
    }
    disk_sync(file);
    if (file != HEAP_DIRECTORY) {
        uint64_t end = location_in(file, round_up(shadow_file(file)->size, SECTOR_BYTES));
        image_raise_range(end, location_in(file + 1, 0) - end, UINT32_MAX, true);
    }
}

static bool is_never_lost(uint32_t event) {
    return excuses_exist() && !image_is_under_kill() && excuses_keep(event);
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
    uint32_t first = image_position();
    /* No kill comes between a file's growth and the write that fills it. */
    bool fills_file = image_is_under_kill() && first && events[first].flags & FLAG_JOINED &&
                      events[first - 1].kind == EVENT_FILE;
    image_pass_stores(excuses_exist() || fills_file ? end_of_store(first, end) : end);
    uint32_t index = image_position();
    for (uint32_t store = fills_file || is_never_lost(first) ? first : index; store < index;
         store++) {
        struct page *page = shadow_find(events[store].location);
        sync_changes(events[store].location);
        image_retire(image_unit(page, events[store].location), index, true);
    }
}

static bool raise_by(uint32_t flush, bool raise) {
    return image_raise_range(events[flush].location, events[flush].after, flush, raise);
}

static bool fence_raises(uint32_t thread) {
    for (uint32_t index = 0; index < *flush_count; index++) {
        if (flushes[index].thread == thread && raise_by(flushes[index].event, false)) {
            return true;
        }
    }
    return false;
}

static void fence(uint32_t thread) {
    uint32_t waiting = 0;
    for (uint32_t index = 0; index < *flush_count; index++) {
        if (flushes[index].thread == thread) {
            raise_by(flushes[index].event, true);
        } else {
            flushes[waiting++] = flushes[index];
        }
    }
    *flush_count = waiting;
}

bool image_next_raises_floor(void) {
    const struct event *event = &events[image_position()];
    switch (event->kind) {
    case EVENT_STORE:
        return is_never_lost(image_position());
    case EVENT_FENCE:
        return fence_raises(event->thread);
    case EVENT_CLFLUSH:
        return flushes_count() && raise_by(image_position(), false);
    case EVENT_SYNC:
        return (!image_is_under_kill() && raise_by(image_position(), false)) ||
               disk_waits_for(location_file(event->location));
    case EVENT_FILE:
        return image_leg_fault().loses_changes && excuses_keep_change(image_position());
    default:
        return false;
    }
}

static void set_file(const struct event *event) {
    uint64_t old_size = shadow_file(location_file(event->location))->size;
    if (image_is_under_kill()) {
        image_raise_all();
    } else if (event->after < old_size) {
        image_raise_range(event->location + event->after, old_size - event->after, UINT32_MAX,
                          true);
    }
    shadow_set_file(event);
    image_tell_of_files();
}

static void crash(uint32_t number) {
    const uint32_t *lost = trace_lost(number);
    uint32_t count = trace_crash(number)->lost_count;
    if (trace_crash(number)->kind == CRASH_POWER) {
        image_keep_all_but(lost, count);
        image_retire_all(false);
        disk_reset(image_leg_fault().loses_changes);
        return;
    }
    for (uint32_t index = 0; index < count; index++) {
        uint32_t store = lost[index] & ~BIT(LOST_ALONE_BIT);
        if (image_unit_if_pending(store)) {
            store_marks(store)->unmade = true;
        }
    }
    if (image_is_under_kill()) {
        image_raise_all();
    }
}

void image_advance(void) {
    uint32_t index = image_position();
    const struct event *event = &events[index];
    if (event->kind == EVENT_STORE) {
        image_pass_stores(index + 1);
        return;
    }
    image_pass_event();
    switch (event->kind) {
    case EVENT_CLWB:
        if (flushes_count()) {
            flushes[(*flush_count)++] = (struct flush){index, event->thread};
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
        if (!image_is_under_kill()) {
            raise_by(index, true);
        }
        break;
    case EVENT_FILE:
    case EVENT_LINK:
        if (!image_leg_fault().loses_changes) {
            set_file(event);
        } else if (disk_follow(index)) {
            image_tell_of_files();
        }
        break;
    case EVENT_CRASH:
        crash(event->after);
        break;
    case EVENT_OPEN:
        *flush_count = 0; /* the threads that would have fenced them are gone */
        break;
    default:
        break;
    }
}
