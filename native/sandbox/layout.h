/* Where a process has its code, globals, stacks and malloc memory.
 *
 * In real life each of those is elsewhere in the next process, so an address that was stored in the
 * heap goes stale. A fork keeps them all, and would hide that. So recoveries run in forks of the
 * worker, and sessions in forks of other processes, each of which has a layout of its own: see
 * templates.h.
 *
 * Those layouts are the same in every run, as far as the target's own libraries, threads and malloc
 * go. A trace that depends on such an address, as on pthread_self, can therefore be replayed.
 */
#ifndef LAYOUT_H
#define LAYOUT_H

#include "base/base.h"

/* The first session of a history has its own, and later ones take turns. */
enum layout {
    LAYOUT_WORKER,
    LAYOUT_FIRST_SESSION,
    LAYOUT_ODD_SESSIONS,
    LAYOUT_EVEN_SESSIONS,
    LAYOUT_COUNT
};

/* Take on a layout. Whatever is mapped from now on, threads' stacks too, lands by it. */
void layout_enter(enum layout layout);
enum layout layout_present(void);

/* The target asks for this range, which the layout may have reserved. */
void layout_give_way(const void *start, size_t size);

/* Where malloc's memory begins, and what the target's constructors map. 0 for the usual place. */
uintptr_t layout_arena_address(void);
uintptr_t layout_constructor_address(void);

#endif
