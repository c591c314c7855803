/* Lets a program under `crashtest exec` add to the worker's trace. The program is no copy of the
 * worker, but gets the engine as a preloaded library, and attaches when it starts.
 *
 * It inherits a descriptor for the worker's shared memory, and maps that at the same address. It
 * then starts the parts that record in the same order as the worker did, and so gets the same
 * pointers from share(). A program's processes must not write the files at the same time.
 */
#ifndef ATTACH_H
#define ATTACH_H

#include "base/base.h"

/* Start the parts that record. The worker calls this before it shares anything else. A program or a
 * template passes NULL, and gets the setup that the worker passed. */
void attach_start_recording_parts(const struct setup *given, bool attached);

/* In a session: have the programs that it starts from now on attach. */
void attach_invite(void);

#endif
