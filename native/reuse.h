/* Running sessions and fills in residents, and what keeps that honest.
 *
 * It never gives a verdict against the target: at the first sign of trouble the request starts over
 * in new processes. If the trouble is then gone, the reply says so, and this worker reuses no more.
 */
#ifndef REUSE_H
#define REUSE_H

#include "process.h"

/* Bracket a request, with all its new starts. */
void reuse_begin(void);
void reuse_end(void);

/* As run_child, but in a resident if the request has OPTION_REUSE. */
bool reuse_run(enum role role, void (*body)(void));

/* Something has gone wrong: start over without reuse, if there was any. */
void reuse_rule_out(void);

/* Whether what went wrong has yet to show again. */
bool reuse_is_in_doubt(void);

#endif
