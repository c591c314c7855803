#include "emulate/direct_io.h"

#include "sandbox/files.h"
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    /* Together these stand for O_DIRECT. They do nothing to a file, and the kernel hands them on to
     * each copy of the descriptor. */
    MARK = O_NONBLOCK | O_NOATIME
};

static bool ever_used;

int direct_get_flags(int descriptor) {
    int flags = fcntl(descriptor, F_GETFL);
    return ever_used && flags >= 0 && (flags & MARK) == MARK ? (flags & ~MARK) | O_DIRECT : flags;
}

int direct_set_flags(int descriptor, int flags) {
    struct stat status;
    if ((flags & O_DIRECT) && fstat(descriptor, &status) == 0 && S_ISREG(status.st_mode) &&
        files_share_device_with(&status)) {
        ever_used = true;
        flags = (flags & ~O_DIRECT) | MARK;
    }
    return fcntl(descriptor, F_SETFL, flags);
}

bool direct_refuses(int descriptor, const struct iovec *parts, int count, off_t offset) {
    int flags = ever_used ? direct_get_flags(descriptor) : 0;
    if (flags < 0 || !(flags & O_DIRECT)) {
        return false;
    }
    uint64_t bits = offset == -1 ? lseek(descriptor, 0, SEEK_CUR) : offset;
    for (int index = 0; index < count; index++) {
        bits |= (uintptr_t)parts[index].iov_base | parts[index].iov_len;
    }
    errno = bits % SECTOR_BYTES ? EINVAL : errno;
    return bits % SECTOR_BYTES;
}
