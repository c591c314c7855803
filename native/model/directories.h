/* Under the fault disk: the heap's directories as a tree, and the changes to them that may still be
 * lost.
 *
 * The trace knows files by their paths. But what a call changes is an entry of a directory, which
 * goes where that directory goes. A change is all that one call did to entries, and is named by the
 * call's first event. An array `lost` says, by that number, which changes are left out.
 */
#ifndef DIRECTORIES_H
#define DIRECTORIES_H

#include "base/base.h"

void directories_init(void);

/* The names in the shadow are all durable. */
void directories_reset(void);

/* A call has left the names that the shadow now has. Returns whether it changed any entry. */
bool directories_follow(uint32_t event);

bool directories_change_is_in(uint32_t event, uint32_t directory);

/* No change before this event can be lost any more. */
void directories_settle_before(uint32_t event);

/* A hash of the tree that the changes before the event `end` leave. It also sets `is_named` for
 * each file. */
uint64_t directories_outcome(const bool *lost, uint32_t end, bool *is_named);

/* Give the shadow the names that are left after a loss; or back those that the target saw. */
void directories_show(const bool *lost);
void directories_show_latest(void);

#endif
