/* Persistence by system calls alone. */
#include "storage.h"
#include <sys/syscall.h>

void storage_persist(size_t offset, size_t size) {
    static _Alignas(PAGE) char elsewhere[PAGE];
    char *page = heap + offset / PAGE * PAGE;
    size += offset % PAGE;
    if (fault("asynchronous")) {
        msync(page, size, MS_ASYNC);
    } else if (fault("unaligned")) {
        msync(heap + offset, size, MS_SYNC);
    } else if (fault("first-page")) {
        msync(heap, size, MS_SYNC);
    } else if (fault("outside")) {
        msync(offset == ROOT ? page : elsewhere, size, MS_SYNC);
    } else if (way("msync")) {
        msync(page, size, MS_SYNC);
    } else if (way("syscall")) {
        syscall(SYS_msync, page, size, MS_SYNC);
    } else if (way("fsync")) {
        fsync(heap_file);
    } else if (way("fdatasync")) {
        fdatasync(heap_file);
    } else if (way("syncfs")) {
        syncfs(heap_file);
    }
}
