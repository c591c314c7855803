/* What the fault disk adds to page: a change to a directory or to a file's size is pending until a
 * sync, and a crash may lose any set of those that are. Such a set is called a loss.
 *
 * A change is named by its first event. directories.h and sizes.h say what a loss does to the
 * files. Under the other faults no change is ever pending.
 *
 * The shadow shows one loss, and the empty one while the trace is followed. It must be at the
 * floors whenever that changes.
 */
#ifndef DISK_H
#define DISK_H

#include "base/base.h"

void disk_init(void);

/* Nothing is pending, and what the shadow shows is durable. */
void disk_reset(bool is_disk);

/* Follow an EVENT_FILE or an EVENT_LINK. Returns whether it is the last of its call. */
bool disk_follow(uint32_t event);

/* Whether a sync of this file or directory would make a change durable; and making it so. */
bool disk_waits_for(uint32_t file);
void disk_sync(uint32_t file);
void disk_sync_all(void);

/* The pending changes, oldest first, and whether the present loss has one. */
uint32_t disk_pending_count(void);
uint32_t disk_pending(uint32_t index);
bool disk_is_lost(uint32_t change);

/* Show the loss of the pending changes that are in a list; and whether that is another loss. */
void disk_lose(const uint32_t *lost, uint32_t count);
bool disk_differs_from(const uint32_t *lost, uint32_t count);

/* The inverse of disk_lose. Returns the count. */
uint32_t disk_list_lost(uint32_t *lost);

/* Choose the losses to try at this point: one for each different outcome, or a sample if those are
 * more than `most`. Returns how many. The first is the empty one. */
uint32_t disk_choose_losses(uint32_t most, uint64_t salt);
bool disk_losses_are_sampled(void);
void disk_show_loss(uint32_t number);

/* Where this is the same, the files have the same names and sizes, and the same was cut off. */
uint64_t disk_outcome(void);

#endif
