/* Says what each instruction does to its thread's store buffer: see emulate/store_buffer.h. */
#ifndef BUFFERING_H
#define BUFFERING_H

#include "intercept/hooked.h"

/* Call while the buffer is followed, before anything else is done about the instruction. */
void buffering_follow(const struct hooked *hooked);

/* Forgets where the thread has been, so that no op depends on those before it. */
void buffering_begin_op(void);

#endif
