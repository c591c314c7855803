/* Keeps a reused child from deciding a verdict. Workloads are recorded, and heaps filled to measure
 * their capacity, in such a child, and a reset can be imperfect.
 *
 * So a failure there is never reported as it is: the request starts again in new processes, and
 * only a failure in those counts. If it is then gone, the target does not behave the same twice,
 * and that is an error. Only a mere difference in the trace is put down to the reused child, which
 * is then not used again.
 */
#ifndef REUSE_GUARD_H
#define REUSE_GUARD_H

#include "sandbox/layout.h"

/* Bracket a request, with all its new starts. */
void reuse_begin(bool wanted);
void reuse_end(void);

void reuse_allow(bool allow);
bool reuse_is_allowed(void);

/* As run_child, but in a reused child while that is allowed. */
bool reuse_run(enum layout layout, void (*body)(void));

/* These properties have failed, or could not be tested: start again without reuse, if there was
 * any. */
void reuse_rule_out(uint32_t properties);

/* The same, because the trace of a reused child differs from that of a new one. */
void reuse_give_up(void);

/* Whether what failed before the new start has yet to fail again. */
bool reuse_is_in_doubt(void);

#endif
