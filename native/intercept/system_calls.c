#include "intercept/system_calls.h"

#include "emulate/scheduler.h"
#include "intercept/known_functions.h"
#include "intercept/libc_locks.h"
#include "intercept/lookup.h"
#include "intercept/unfollowed.h"
#include <errno.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CALL(name) {SYS_##name, #name, false}
#define LONG_CALL(name) {SYS_##name, #name, true}

enum {
    ARGUMENTS = 6
};

/* Those whose functions take the same arguments. Some return a long, and the others an int. */
/* clang-format off */
static const struct call {
    long number;
    const char *name;
    bool returns_long;
} calls[] = {
    LONG_CALL(mmap), LONG_CALL(mremap), LONG_CALL(read), LONG_CALL(write), LONG_CALL(pread64),
    LONG_CALL(pwrite64), LONG_CALL(readv), LONG_CALL(writev), LONG_CALL(preadv), LONG_CALL(pwritev),
    LONG_CALL(lseek), LONG_CALL(sendfile), LONG_CALL(copy_file_range), LONG_CALL(splice),
    CALL(msync), CALL(fsync), CALL(fdatasync), CALL(syncfs), CALL(sync), CALL(munmap),
    CALL(mprotect), CALL(madvise), CALL(ftruncate), CALL(truncate), CALL(fallocate), CALL(openat),
    CALL(close), CALL(fstat), CALL(fcntl), CALL(dup), CALL(flock), CALL(renameat2), CALL(renameat),
    CALL(linkat), CALL(unlinkat), CALL(mkdirat), CALL(statx), CALL(chdir), CALL(getpid),
    CALL(gettid), CALL(sched_yield), CALL(nanosleep), CALL(clock_nanosleep), CALL(getrandom),
    CALL(clock_gettime), CALL(gettimeofday), CALL(getuid), CALL(geteuid), CALL(getppid),
    CALL(membarrier), CALL(mbind), CALL(get_mempolicy), CALL(set_mempolicy), CALL(sync_file_range),
    CALL(getcpu), CALL(sched_setaffinity), CALL(io_uring_setup), CALL(io_setup),
#ifdef SYS_open
    CALL(open), CALL(creat), CALL(stat), CALL(lstat), CALL(access), CALL(rename), CALL(link),
    CALL(unlink), CALL(mkdir), CALL(rmdir),
#endif
};
/* clang-format on */

static const struct call *call_numbered(long number) {
    for (const struct call *call = calls; call < calls + COUNT(calls); call++) {
        if (call->number == number) {
            return call;
        }
    }
    return NULL;
}

static void note_unfollowed(long number, const struct call *call, const long *arguments) {
    static __thread char name[NAME_BYTES];
    static const struct behaviour asks = {.danger = DANGER_ARGUMENTS, .stateless = true};
    snprintf(name, sizeof name, "system call %ld", number);
    struct behaviour behaviour =
        number == SYS_futex ? asks : behaviour_of(call ? call->name : name, "");
    unfollowed_call(call ? call->name : name, behaviour, (void *const *)arguments, ARGUMENTS);
}

/* Returns whether a stand-in made the call. */
static bool stand_in(long number, const long *given, long *result) {
    const struct call *call = call_numbered(number);
    long (*function)(long, long, long, long, long, long) =
        call ? interceptor_for(call->name) : NULL;
    if (number == SYS_futex && !scheduler_is_off()) {
        *result = on_futex((int *)given[0], given[1], given[2], (const void *)given[3]);
    } else if (number == SYS_pwritev2 ||
               number == SYS_preadv2) { /* the offset takes two arguments */
        function = interceptor_for(number == SYS_pwritev2 ? "pwritev2" : "preadv2");
        *result = function(given[0], given[1], given[2], given[3], given[5], 0);
    } else if (function) {
        *result = function(given[0], given[1], given[2], given[3], given[4], given[5]);
        *result = call->returns_long ? *result : (int)*result;
    } else {
        note_unfollowed(number, call, given);
        return false;
    }
    return true;
}

long on_syscall(long number, long a, long b, long c, long d, long e, long f) {
    long result;
    return stand_in(number, (const long[]){a, b, c, d, e, f}, &result)
               ? result
               : syscall(number, a, b, c, d, e, f);
}

bool on_syscall_instruction(const long *arguments, long *number) {
    long result;
    bool made = stand_in(*number, arguments, &result);
    if (made) {
        *number = result == -1 ? -errno : result;
    }
    return !made;
}
