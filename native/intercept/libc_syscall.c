/* libc's syscall, by which a target can make any system call by its number. Those that the engine
 * follows go to the stand-in for the function of the same name. */
#include "emulate/scheduler.h"
#include "intercept/interceptors.h"
#include "intercept/libc_locks.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "sandbox/resettable.h"
#include <sys/syscall.h>
#include <unistd.h>

/* The system calls that take the same arguments as their functions, which are intercepted. */
static const struct {
    long number;
    const char *name;
    const struct interceptor *table;
} WRAPPED_CALLS[] = {
    {SYS_msync, "msync", mapping_interceptors},
    {SYS_fsync, "fsync", descriptor_interceptors},
    {SYS_fdatasync, "fdatasync", descriptor_interceptors},
    {SYS_syncfs, "syncfs", descriptor_interceptors},
    {SYS_munmap, "munmap", mapping_interceptors},
    {SYS_ftruncate, "ftruncate", descriptor_interceptors},
    {SYS_fallocate, "fallocate", descriptor_interceptors},
    {SYS_renameat2, "renameat2", path_interceptors},
};

static long on_syscall(long number, long a, long b, long c, long d, long e, long f) {
    if (number == SYS_futex && !scheduler_is_off()) {
        return on_futex((int *)a, b, c, (const void *)d);
    }
    if (number == SYS_mmap) {
        long (*map)(long, long, long, long, long, long) =
            interceptor_in(mapping_interceptors, "mmap");
        return map(a, b, c, d, e, f);
    }
    for (size_t index = 0; index < COUNT(WRAPPED_CALLS); index++) {
        if (WRAPPED_CALLS[index].number == number) {
            int (*call)(long, long, long, long, long) =
                interceptor_in(WRAPPED_CALLS[index].table, WRAPPED_CALLS[index].name);
            return call(a, b, c, d, e);
        }
    }
    if (number == SYS_gettid) {
        pid_t (*ask)(void) = interceptor_in(process_interceptors, "gettid");
        return ask();
    }
    if (number != SYS_futex) {
        forbid_reset();
        if (mode == MODE_RECORD) {
            record_unknown_call();
        }
    }
    return syscall(number, a, b, c, d, e, f);
}

const struct interceptor syscall_interceptors[] = {
    {"syscall", on_syscall},
    {NULL, NULL},
};
