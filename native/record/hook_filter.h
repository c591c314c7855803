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

/* These are global because every hook reads them, some from assembly. Only this file writes them.
 * A load needs attention if the filter's slot for its address is not 0, a store if its address is
 * in the range, and a flush or fence if persist_hooks_wanted is not 0. */
extern enum mode mode;
extern const uint8_t *hook_filter; /* the rewriter knows it as __crashtest_filter */
extern uintptr_t hook_low;
extern uintptr_t hook_span;
extern uint64_t persist_hooks_wanted;

/* The last byte of a page whose flushes the recorder leaves out, or 0. */
extern uintptr_t idle_page_end;

static inline bool hook_wants_load(const void *address) {
    return hook_filter[(uint16_t)((uintptr_t)address / LINE_BYTES)];
}

static inline bool hook_wants_store(const void *address) {
    return (uintptr_t)address - hook_low < hook_span;
}

void hooks_init(void);
void hooks_set_mode(enum mode wanted);

/* Flushes of the page at this address need no attention until the next call. NULL stands for none.
 */
void hooks_set_idle_page(const void *address);

/* Call when the mappings or the number of threads have changed. */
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
