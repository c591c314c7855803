/* Under the fault disk: the changes to the sizes of files that may still be lost, and what each
 * file holds without some of them.
 *
 * A change that is kept cuts off what earlier stores left beyond the new size. One that is lost
 * does not, so later stores land on the old data. Each choice of lost changes therefore gives a
 * file other floors, and gives its stores other values. The search then works on those as on any.
 *
 * A change is named by its event. An array `lost` says, by that number, which are left out.
 */
#ifndef SIZES_H
#define SIZES_H

#include "base/base.h"

void sizes_init(void);

/* The sizes in the shadow are all durable. */
void sizes_reset(void);

/* Follow an EVENT_FILE that changes a size. Here and below, the shadow must be at the floors. */
void sizes_follow(uint32_t event);

/* Make a file's size durable. The shadow must show no loss. */
void sizes_settle(uint32_t file);

/* A hash of what the changes before the event `end` do to the files that are named. */
uint64_t sizes_outcome(const bool *lost, uint32_t end, const bool *is_named);

/* Give the shadow the sizes and contents that are left after a loss. It must have the loss's
 * names already, since a file with none is passed over. NULL loses nothing, and covers every file.
 */
void sizes_show(const bool *lost);

#endif
