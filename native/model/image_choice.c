#include "model/image_choice.h"

#include "base/invariant.h"
#include "base/memory.h"
#include "model/disk.h"
#include "model/image_units.h"
#include "model/stores.h"
#include "model/trace.h"

static uint32_t *filled; /* the holes that image_add has filled, oldest first */
static uint32_t *filled_count;

void image_choice_init(void) {
    filled = share(MAX_EVENTS * sizeof *filled);
    filled_count = share(sizeof *filled_count);
}

void image_choice_reset(void) {
    *filled_count = 0;
}

uint32_t image_first_lost(const struct unit *unit) {
    return unit->applied ? store_next(unit->applied) : unit->first;
}

static void show(uint32_t store, bool kept) {
    image_write_store(shadow_find(events[store].location), store, kept);
}

static void set_hole(struct unit *unit, uint32_t store, bool hole) {
    image_mark_hole(unit, store, hole);
    show(store, !hole);
}

/* Lose a unit's stores from an event on. */
static void cut_at(struct unit *unit, uint32_t event) {
    while (unit->applied && (unit->applied >= event || store_marks(unit->applied)->hole)) {
        if (store_marks(unit->applied)->hole) {
            image_mark_hole(unit, unit->applied, false);
        } else {
            show(unit->applied, false);
        }
        unit->applied = store_previous(unit->applied);
    }
}

void image_keep(struct unit *unit, uint32_t store) {
    INVARIANT(!store || image_unit_if_pending(store) == unit);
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
    INVARIANT(image_unit_if_pending(store) == unit);
    struct addition addition = {unit->applied, *filled_count};
    uint32_t top = greatest(unit->applied, store);
    uint32_t holes_left = unit->holes;
    for (uint32_t earlier = unit->first; holes_left; earlier = store_next(earlier)) {
        holes_left -= store_marks(earlier)->hole;
        if (store_marks(earlier)->hole && store_is_needed(earlier, store, top)) {
            set_hole(unit, earlier, false);
            filled[(*filled_count)++] = earlier;
        }
    }
    while (unit->applied < top) {
        unit->applied = image_first_lost(unit);
        if (store_is_needed(unit->applied, store, top)) {
            show(unit->applied, true);
        } else {
            image_mark_hole(unit, unit->applied, true);
        }
    }
    return addition;
}

void image_take_back(struct unit *unit, struct addition addition) {
    INVARIANT(addition.applied <= unit->applied && addition.filled_count <= *filled_count);
    cut_at(unit, addition.applied + 1);
    while (*filled_count > addition.filled_count) {
        set_hole(unit, filled[--*filled_count], true);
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
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        image_keep(image_uncertain_unit(index), 0);
    }
}

void image_show_loss(uint32_t number) {
    disk_show_loss(number);
    image_tell_of_files();
}

void image_keep_all_but(const uint32_t *lost, uint32_t count) {
    if (disk_differs_from(lost, count)) {
        image_keep_none();
        disk_lose(lost, count);
        image_tell_of_files();
    }
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        image_keep(image_uncertain_unit(index), image_uncertain_unit(index)->last);
    }
    for (uint32_t index = 0; index < count; index++) {
        /* A seed from other code may name anything here; the image must still be legal. */
        uint32_t store = lost[index] & ~BIT(LOST_ALONE_BIT);
        struct unit *unit = image_unit_if_pending(store);
        if (unit && store == lost[index]) {
            cut_at(unit, store_batch_start(store));
        } else if (unit) {
            image_lose(unit, store);
        }
    }
}

uint32_t image_list_holes(uint32_t *lost) {
    uint32_t count = 0;
    for (uint32_t index = 0; count < image_hole_count(); index++) {
        const struct unit *unit = image_uncertain_unit(index);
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
    for (uint32_t index = 0; index < image_unit_count(); index++) {
        uint32_t store = image_first_lost(image_uncertain_unit(index));
        if (store) {
            lost[count++] = store;
        }
    }
    return count + disk_list_lost(lost + count);
}

uint32_t image_most_lost(void) {
    return image_unit_count() + image_hole_count() + disk_pending_count();
}
