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

/* Three neighbouring ranges, clear of the round addresses that allocators ask for: the worker's
 * memory for the target's malloc, the file behind `persistent_malloc`, and the target's mappings.
 */
#define LAYOUT_ARENA 0x121000000000ul
#define LAYOUT_ARENA_BYTES (1ul << 37)
#define LAYOUT_PERSISTENT_MALLOC (LAYOUT_ARENA + LAYOUT_ARENA_BYTES)
#define LAYOUT_PERSISTENT_MALLOC_BYTES (1ul << 32)
#define LAYOUT_MAPPINGS 0x123400000000ul

_Static_assert(LAYOUT_PERSISTENT_MALLOC + LAYOUT_PERSISTENT_MALLOC_BYTES <= LAYOUT_MAPPINGS,
               "the ranges do not overlap");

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
