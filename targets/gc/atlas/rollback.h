/* After a crash, uses the logs to undo the stores of every section that was not stable. */
#ifndef ATLAS_ROLLBACK_H
#define ATLAS_ROLLBACK_H

#include <stdbool.h>

/* Undo every section that is not stable, and empty the logs. If they are malformed, change nothing
 * and return false. A crash in here leaves the logs as they were, or all the work done. */
bool atlas_roll_back(void);

#endif
