#ifndef LOGSTRUCT_SESSION_H
#define LOGSTRUCT_SESSION_H

#include "heap.h"

/* The state of the calling thread. */
struct ls_thread *ls_this_thread(struct ls_heap *heap);

#endif
