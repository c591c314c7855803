/* Saves the global and thread-local variables of the target's libraries, so that a reset of the
 * process can put them back. */
#ifndef LIBRARY_STATE_H
#define LIBRARY_STATE_H

#include "base/base.h"

/* Remember the variables of the target's libraries as they are now. Returns their size. */
size_t library_state_save(void);
void library_state_reset(void);

/* Whether exit calls anything in those libraries, besides what the compiler puts in each. */
bool library_state_have_destructors(void);

#endif
