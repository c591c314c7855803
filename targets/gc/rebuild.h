/* Rebuilds from the chunk headers what was not kept durable: the volatile lists at every start, and
 * the header map and the marks too after a crash. */
#ifndef MAK_REBUILD_H
#define MAK_REBUILD_H

#include "layout.h"

/* After a close: the chunk lists and the reclaim lists, from the marks as they were left. */
enum MAK_status mak_rebuild_lists(void);

/* After a crash: the map and the chunk lists, with every mark cleared. Reads only the cores. */
enum MAK_status mak_rebuild_for_marking(void);

/* After the mark: free the chunks without marks, and build the reclaim lists. */
enum MAK_status mak_rebuild_from_marks(struct MAK_collection *collection);

#endif
