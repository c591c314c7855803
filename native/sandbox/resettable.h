/* Whether this process can still be reset, which means put back as it was before the target ran.
 *
 * A new process costs as much as a hundred recoveries, so a child is reset and used again. Whoever
 * sees the target do something that no reset undoes says so here, and the child then ends instead.
 */
#ifndef RESETTABLE_H
#define RESETTABLE_H

#include "base/base.h"

void forbid_reset(void);
void forbid_reset_if(bool condition);
bool reset_is_forbidden(void);

/* Forget what was forbidden so far: the target has not run since. */
void allow_reset(void);

/* From now on this process notes what the target takes, so that a reset can take it back. */
void expect_reset(void);
bool reset_is_expected(void);

#endif
