/* The crash model: which images a trace can leave.
 *
 * The heap is cut into units: lines under evict, words under tear, sectors under page, and under
 * kill the whole heap as one.
 *   1. Each unit keeps a prefix of the stores made to it, independently of every other unit.
 *   2. Each unit has a floor, the prefix that is certainly durable.
 *   3. clflush raises the floor of its line at once.
 *   4. clwb notes its line's length, and the same thread's next fence raises the floor to that.
 *   5. msync and fsync raise the floors of their range. Under page nothing else does.
 *   6. Under kill a store is durable once made. There the floor marks the last crash point, so
 *      that the images between it and the end are the crashes since.
 *
 * The shadow holds one image: the floors, and whatever image_keep has added to them.
 */
#ifndef IMAGE_H
#define IMAGE_H

#include "model/shadow.h"

struct image {
    enum fault fault;
    uint32_t position; /* the events before this one have been followed */
    uint32_t unit_count;
    uint32_t flush_count;
    struct unit whole;
};

struct image_listener {
    void (*word_changed)(uint64_t location, uint64_t value);
    void (*line_changed)(uint64_t location, bool uncertain);
    void (*file_changed)(void);
};

extern struct image *image;
extern struct unit **uncertain_units;
extern const struct image_listener *image_listener;

void image_init(void);

/* Go back to the start of the trace. */
void image_reset(enum fault fault);

/* Follow the next event. The shadow must be at the floors. */
void image_advance(void);

/* The same for all the stores that come next, up to the point `end`. */
void image_advance_stores(uint32_t end);

/* Whether following the next event would leave fewer images. */
bool image_next_raises_floor(void);

/* Make everything so far durable. */
void image_raise_all(void);

struct unit *image_unit(struct page *page, uint64_t location);

/* The next store to the same unit, or 0. */
uint32_t image_next_store(uint32_t store);

/* The first store that a unit loses in the present image, or 0. */
uint32_t image_first_lost(const struct unit *unit);

/* The first and the last of the stores to its unit that are kept or lost together with a store. */
uint32_t image_batch_start(uint32_t store);
uint32_t image_batch_end(uint32_t store);

/* Make a unit keep its stores up to and including this one; 0 for none. */
void image_keep(struct unit *unit, uint32_t store);

/* Keep everything but these stores and those after them in their units. */
void image_keep_all_but(const uint32_t *lost, uint32_t count);
void image_keep_none(void);

/* The inverse of image_keep_all_but. Returns the count. */
uint32_t image_list_lost(uint32_t *lost);

/* A mask of the bytes of its line that a store changes. */
uint64_t image_changed_bytes(uint32_t store);

#endif
