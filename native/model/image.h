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
 * This file follows the trace by those rules. image_units.h keeps the stores that are above their
 * floors, and image_choice.h says which of them the present image has.
 */
#ifndef IMAGE_H
#define IMAGE_H

#include "model/image_choice.h"
#include "model/image_units.h"

void image_init(void);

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

#endif
