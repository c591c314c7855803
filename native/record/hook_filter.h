/* The quick tests with which each hook begins. A hook runs before every load and store of the
 * target, and nearly always has nothing to do, so it must find that out in a few instructions. */
#ifndef HOOK_FILTER_H
#define HOOK_FILTER_H

#include "base/base.h"

/* What this process does with the target's accesses. */
enum mode {
    MODE_PLAIN,  /* nothing */
    MODE_RECORD, /* adds them to the trace */
    MODE_CHECK   /* notes what a recovery reads and writes */
};

/* These are global because they are read on every access. Only this file writes them, and it gives
 * each translation its own copy. A store needs attention if its address is in the range. So does a
 * load if the filter's slot for its address is not 0: that is bits 6 to 21. */
extern enum mode mode;
extern uintptr_t hook_low;
extern uintptr_t hook_span;

static inline bool hook_wants_store(const void *address) {
    return (uintptr_t)address - hook_low < hook_span;
}

bool hooks_want_load(const void *address);

void hooks_set_mode(enum mode wanted);

/* Tail calls cost time, and matter only for a call path. A recording notes them in any case. */
void hooks_ignore_tail_calls(bool ignore);

/* Whether the hooks that matter only to a store buffer are wanted. */
void hooks_follow_buffer(bool follows);

/* Call when the mappings, the libraries or the number of threads have changed. */
void hooks_update(void);

/* Loads from the line at an address are watched, or no longer. A line that is not watched may seem
 * to be, since many share a slot. */
void hooks_watch_line(uintptr_t address, bool watched);
bool hooks_may_watch_line(const void *address);
bool hooks_may_watch_range(const void *address, size_t size);
void hooks_forget_lines(void);

/* Let all loads pass until the next hooks_update, unless the scheduler needs them. */
void hooks_ignore_loads(void);

#endif
