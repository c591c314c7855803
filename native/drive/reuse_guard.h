/* Running sessions and fills in residents, and what keeps that honest.
 *
 * They never give a verdict against the target: at the first sign of trouble the request starts
 * over in new processes. A failure that is then gone shows that the target does not behave the same
 * twice. Only a mere difference in the trace is put down to the resident, and ends its use.
 */
#ifndef REUSE_H
#define REUSE_H

#include "sandbox/process.h"

/* Bracket a request, with all its new starts. */
void reuse_begin(void);
void reuse_end(void);

/* As run_child, but in a resident if the request has OPTION_REUSE. */
bool reuse_run(enum role role, void (*body)(void));

/* These properties have failed, or could not be tested: start over without reuse, if there was any.
 */
void reuse_rule_out(uint32_t properties);

/* The same, because a resident's trace differs from that of a new process. */
void reuse_give_up(void);

/* Whether what failed before the new start has yet to fail again. */
bool reuse_is_in_doubt(void);

#endif
