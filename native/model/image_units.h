/* The units of the heap, each with the list of its stores that a crash may still lose. A store
 * joins its list when the trace is followed past it, and leaves when the floor rises above it. */
#ifndef IMAGE_UNITS_H
#define IMAGE_UNITS_H

#include "model/shadow.h"

/* Whoever keeps real files equal to the shadow is told of each change to it. A line is uncertain
 * while it has stores above its floor. */
struct image_listener {
    void (*word_changed)(uint64_t location, uint64_t value);
    void (*line_changed)(uint64_t location, bool uncertain);
    void (*file_changed)(void);
};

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

struct unit *image_unit(struct page *page, uint64_t location);

/* The rest is for the crash model itself. */
void image_units_init(void);
void image_units_reset(struct fault fault, uint32_t position);
struct fault image_leg_fault(void);

/* Move the position past the stores that come next, up to the point `end`; or past another event.
 */
void image_pass_stores(uint32_t end);
void image_pass_event(void);

/* The unit on whose list a store is, or NULL. */
struct unit *image_unit_if_pending(uint32_t store);

/* Take a unit's stores before an event off its list, writing them if they are durable. */
void image_retire(struct unit *unit, uint32_t before, bool durable);
void image_retire_all(bool durable);

/* Whether a range has stores from before an event above its floors. With `raise`, no longer. */
bool image_raise_range(uint64_t start, uint64_t bytes, uint32_t before, bool raise);

/* Make a store in the shadow, or take it back. Only the bytes that it changes are written, since a
 * copy may store another part of the word apart. */
void image_write_store(struct page *page, uint32_t store, bool kept);
void image_tell_of_files(void);

void image_mark_hole(struct unit *unit, uint32_t store, bool hole);
uint32_t image_hole_count(void);

#endif
