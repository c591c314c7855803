/* Records flushes, fences and syncs, apart from those that the request leaves out. */
#ifndef FLUSHES_H
#define FLUSHES_H

#include "base/base.h"

void record_flush(enum event_kind kind, const void *address, size_t size);
void record_fence(bool implicit);
void record_sync(uint64_t location, uint64_t size);

/* An fsync of one of the heap's directories. Only a fault that loses changes has an event for it.
 */
void record_directory_sync(uint32_t directory);

#endif
