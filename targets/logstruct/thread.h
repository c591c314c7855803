/* Gives each thread its own logs and pending entries. A new thread takes over those of one that
 * has exited, if there is one. */
#ifndef LOGSTRUCT_THREAD_H
#define LOGSTRUCT_THREAD_H

#include "heap.h"

/* After recovery, leave the first thread the chunk of each kind that has the most room. */
void ls_thread_reopen_logs(struct ls_heap *heap);

/* The state of the calling thread. */
struct ls_thread *ls_this_thread(struct ls_heap *heap);

/* Leave an exiting thread's state to the next thread. It must have no open transaction. */
void ls_thread_release(struct ls_thread *thread);

#endif
