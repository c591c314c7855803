/* Starting a process, faulting its pages in and ending it cost as much as a hundred recoveries, and
 * a workload has only about a thousand. So a child is reset after each piece of work, and stays for
 * the next.
 *
 * If the target does something that no reset undoes, the child ends, and the next piece of work
 * gets a new one. The child is an old copy of the worker, so it learns of a new request only
 * through shared memory.
 */
#ifndef REUSED_CHILD_H
#define REUSED_CHILD_H

#include "sandbox/layout.h"

void reused_child_init(void);

/* Whether the present request allows it at all. */
void reused_child_configure(bool allow);

/* Whether it is allowed, and a used child would look like a new one to the target. */
bool reused_child_is_usable(void);

/* As run_child, but in the reused child with that layout if one is usable. Sessions and recoveries
 * never have the same, so what a session left in memory cannot help a recovery. */
bool reused_child_run(enum layout layout, void (*body)(void));

bool reused_child_is_this_process(void);

/* For any process that is reset. A death in it is met again in a new one, so its call path is
 * needed only to tell it from a known failure. */
void reused_child_spare_call_paths(void);

#endif
