/* The crash model. It says which images a trace can leave, where an image is what the heap's files
 * hold after a crash.
 *
 * The heap is cut into units: lines under evict, words under tear, sectors under page, and under
 * kill the whole heap as one.
 *   1. Each unit keeps a prefix of the stores made to it, independently of every other unit.
 *      Where stores.h allows it, that prefix may have holes.
 *   2. Each unit has a floor, the prefix that is certainly durable.
 *   3. clflush raises the floor of its line at once.
 *   4. clwb notes its line's length, and the same thread's next fence raises the floor to that.
 *   5. msync and fsync raise the floors of their range. Under page nothing else does.
 *   6. Under kill a store is durable once made. There the floor marks the last crash point, so
 *      that the images between it and the end are the crashes since.
 *   7. A store that excuses.h keeps raises the floor of its unit at once.
 *   8. disk is page, and may also lose changes to directories and sizes: see disk.h.
 *
 * The shadow holds one image: the floors, and whatever image_keep has added to them.
 */
#ifndef IMAGE_H
#define IMAGE_H

#include "model/shadow.h"

/* Whoever keeps real files equal to the shadow is told of each change to it. A line is uncertain
 * while it has stores above its floor. */
struct image_listener {
    void (*word_changed)(uint64_t location, uint64_t value);
    void (*line_changed)(uint64_t location, bool uncertain);
    void (*file_changed)(void);
};

void image_init(void);

/* For this process alone; NULL for none. */
void image_set_listener(const struct image_listener *listener);

/* Tell the listener that a line has one more reason to be watched, or one less. */
void image_tell_of_line(uint64_t location, bool uncertain);

/* Of the fault that ends the leg. Under a kill it is 0, since the whole heap is one unit. */
uint32_t image_unit_bytes(void);

static inline bool image_is_under_kill(void) {
    return !image_unit_bytes();
}

/* The events before this one have been followed. */
uint32_t image_position(void);

/* The units that have stores above their floors. */
uint32_t image_unit_count(void);
struct unit *image_uncertain_unit(uint32_t index);

/* Under kill, the one unit that there is. */
const struct unit *image_whole_heap(void);

/* Go back to the start of the trace. */
void image_reset(struct fault fault);

/* Go back to where the shadow was saved. Nothing was uncertain there. */
void image_restore(struct fault fault, uint32_t position);

/* Follow the next event. The shadow must be at the floors. */
void image_advance(void);

/* The same for one or more of the stores that come next, up to the point `end`. */
void image_advance_stores(uint32_t end);

/* Whether following the next event would leave fewer images. */
bool image_next_raises_floor(void);

/* Make everything so far durable. */
void image_raise_all(void);

struct unit *image_unit(struct page *page, uint64_t location);

/* The store after the last one that a unit keeps in the present image, or 0. */
uint32_t image_first_lost(const struct unit *unit);

/* Make a unit keep its stores up to and including this one; 0 for none. */
void image_keep(struct unit *unit, uint32_t store);

/* What image_take_back needs to undo an image_add. Additions are undone latest first. */
struct addition {
    uint32_t applied;
    uint32_t filled_count;
};

/* Keep one store more, and only those that it cannot be kept without. */
struct addition image_add(struct unit *unit, uint32_t store);
void image_take_back(struct unit *unit, struct addition addition);

/* Lose one store more, and only those that cannot be kept without it. */
void image_lose(struct unit *unit, uint32_t store);

/* Keep everything but what a list loses, as struct crash describes it. */
void image_keep_all_but(const uint32_t *lost, uint32_t count);
void image_keep_none(void);

/* Show one of the losses that disk_choose_losses chose. The shadow must be at the floors. */
void image_show_loss(uint32_t number);

/* The inverse of image_keep_all_but. Returns the count. */
uint32_t image_list_lost(uint32_t *lost);
uint32_t image_most_lost(void);

/* Only the part of that list that has LOST_ALONE_BIT set. */
uint32_t image_list_holes(uint32_t *lost);

#endif
