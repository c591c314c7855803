/* Finds the call path in the target that led to the running code.
 *
 * The search tells call paths apart by their innermost SITE_DEPTH frames, which are quick to find.
 * A report needs the whole stack, since the user's own line may lie beneath many frames of the
 * standard library. The further frames are a chain of sites in the trace, the "callers". */
#ifndef CALL_PATHS_H
#define CALL_PATHS_H

#include "base/base.h"

enum {
    STACK_FRAMES = 16 * SITE_DEPTH /* the most that are looked at */
};

void call_paths_init(void);

/* Whether the present request wants whole stacks. If not, the callers are always 0. */
void call_paths_configure(bool whole);
bool call_paths_are_whole(void);

/* While this is set, libc's frames lie between the engine and the target. They have no frame
 * pointers, so a site takes a slower way to find. */
void call_paths_note_called_by_system(bool called);

/* Fill in the target's frames on the present stack, or among those of a backtrace, and return the
 * site of their callers. In the backtrace, frame number `struck` is where a signal came. */
uint32_t call_path_here(struct site *site);
uint32_t call_path_from(void *const *frames, int count, int struck, struct site *site);

/* The number in the trace of the site on the present stack. */
uint32_t call_path_site_here(void);

#endif
