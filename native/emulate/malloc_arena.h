/* The memory behind the target's malloc. It is one arena at a fixed address, so that a reset can
 * put it back with one copy, and so that pointers are the same in every run. */
#ifndef MALLOC_ARENA_H
#define MALLOC_ARENA_H

#include "base/base.h"

void arena_init(void);

/* Abort as glibc does, with words like its own. */
_Noreturn void arena_misused(const char *what);

/* Returns NULL, with errno set, if there is no room. */
void *arena_allocate(size_t size, size_t alignment, bool zeroed);

/* These abort, as glibc's do, on a block that was freed already, overrun, or never allocated. */
void arena_free(void *pointer);
size_t arena_size_of(const void *pointer);

bool arena_owns(const void *pointer);

/* Remember the arena as it is now, and go back to that. */
void arena_save(void);
void arena_reset(void);

/* After arena_reset: make what is free zero again, as it is in a new process. */
void arena_wipe(void);

#endif
