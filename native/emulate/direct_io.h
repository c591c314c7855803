/* O_DIRECT, with the errors that it has on a disk. The scratch file system may lack the flag, or
 * let any transfer through, so the engine keeps it to itself, and checks each transfer's alignment
 * as ext4 and XFS do. */
#ifndef DIRECT_IO_H
#define DIRECT_IO_H

#include "base/base.h"
#include <sys/uio.h>

/* As F_GETFL and F_SETFL. */
int direct_get_flags(int descriptor);
int direct_set_flags(int descriptor, int flags);

/* Whether a transfer at an offset, or at the position if that is -1, must fail. It sets errno. */
bool direct_refuses(int descriptor, const struct iovec *parts, int count, off_t offset);

#endif
