/* Finds the stand-in for a library function by its name. */
#ifndef LOOKUP_H
#define LOOKUP_H

#include "base/base.h"

/* NULL if it has none. `syscall` and `dlsym` are not among these, since theirs use this. */
void *interceptor_for(const char *name);

#endif
