/* Records the stores of copies and of writes to files. No hook of the target's sees these, and
 * their bytes are known at once. */
#ifndef COPIES_H
#define COPIES_H

#include "record/recorder.h"

/* Store, as memmove does, or as memset does if `from` is NULL. */
void record_copy(void *to, const void *from, int byte, size_t size, enum store_kind kind);

/* The same as memset on whole pages, by the engine. It is made durable at once. */
void record_durable_copy(void *to, const void *from, size_t size);

/* A system call has written this range. */
void record_file_write(uint64_t location, size_t size);

#endif
