#include "intercept/interceptors.h"

#include "intercept/imports.h"
#include <string.h>

static const struct interceptor *const tables[] = {
    atomic_interceptors,  memory_interceptors, path_interceptors,      descriptor_interceptors,
    mapping_interceptors, lock_interceptors,   thread_interceptors,    malloc_interceptors,
    pmem_interceptors,    signal_interceptors, processor_interceptors,
};

/* clang-format off */
static const char *const harmless[] = {
    /* Ends the process, or only prints. */
    "abort", "exit", "_exit", "_Exit", "__assert_fail", "__stack_chk_fail", "raise",
    "printf", "vprintf", "puts", "putchar", "perror", "__printf_chk",
    /* Asks, and changes nothing. */
    "__errno_location", "__tls_get_addr", "__ctype_*_loc", "strerror", "strerror_r", "getenv",
    "secure_getenv", "sysconf", "getpagesize", "getppid", "getuid", "geteuid",
    "get_nprocs", "getrlimit", "getrlimit64", "clock_gettime", "gettimeofday",
    "time", "clock", "getauxval", "fstatfs", "fstatfs64", "fstatvfs", "fstatvfs64",
    "uname", "dirfd", "readdir", "readdir64", "fileno", "feof", "ferror", "posix_fadvise",
    "posix_fadvise64", "pthread_self", "pthread_equal", "pthread_getspecific", "pthread_attr_*",
    "pthread_mutexattr_*", "pthread_condattr_*", "pthread_rwlockattr_*", "pthread_detach",
    "pthread_exit", "pthread_rwlock_destroy", "pthread_spin_destroy",
    "pthread_barrier_destroy", "sem_destroy", "mtx_destroy", "setjmp", "_setjmp", "__sigsetjmp",
    "longjmp", "_longjmp", "__cxa_finalize", "__cxa_guard_*", "__cxa_pure_virtual",
    "__gxx_personality_v0", "__gmon_start__", "__gcc_personality_v0",
    /* Arithmetic. */
    "abs", "labs", "llabs", "ffs", "ffsl", "ffsll", "tolower", "toupper", "log", "log2", "log10",
    "exp", "pow", "sqrt", "ceil", "ceilf", "floor", "floorf", "round", "__popcount?i2", "__udivti3",
    "__umodti3", "__divti3", "__modti3",
    /* The C++ library's new and delete, which end in the intercepted malloc, and its helpers that
     * only throw or count. */
    "_Znwm*", "_Znam*", "_ZdlPv*", "_ZdaPv*", "_ZSt*__throw_*", "_ZSt9terminatev",
    "_ZNKSt8__detail20_Prime_rehash_policy*", "_ZNSt6chrono*",
    /* Exceptions, which live in memory from the intercepted malloc. */
    "__cxa_*_exception", "__cxa_throw*", "__cxa_rethrow", "__cxa_*_catch", "_Unwind_Resume",
    "_ZNSt9exceptionD*", "_ZNSt9bad_allocD*", "_ZNSt*_error[CD]*", "_ZNKSt*_error4whatEv",
    NULL,
};
/* clang-format on */

void *interceptor_for(const char *name) {
    for (size_t table = 0; table < COUNT(tables); table++) {
        if (tables[table] == (attached ? malloc_interceptors : signal_interceptors)) {
            continue; /* a program is never put back, and nothing else takes SIGSEGV over */
        }
        for (const struct interceptor *entry = tables[table]; entry->name; entry++) {
            if (strcmp(entry->name, name) == 0) {
                return entry->function;
            }
        }
    }
    return NULL;
}

bool is_harmless(const char *name) {
    return name_is_among(name, harmless);
}
