/* Stand-ins for libc's functions that read or write through a descriptor. They report what is read
 * from the heap's files, written to them, and synced by that. */
#ifndef LIBC_TRANSFERS_H
#define LIBC_TRANSFERS_H

#include "base/base.h"
#include <sys/types.h>

/* As read and write. The scheduler switches no thread in them, so libc may hold a lock meanwhile.
 */
ssize_t transfer_read(int descriptor, void *to, size_t size);
ssize_t transfer_write(int descriptor, const void *from, size_t size);

#endif
