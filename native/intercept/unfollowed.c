#include "intercept/unfollowed.h"

#include "base/escape.h"
#include "base/reply.h"
#include "record/hook_filter.h"
#include "record/recorder.h"
#include "record/recovery_watch.h"
#include "sandbox/mapping_table.h"
#include "sandbox/resettable.h"
#include <errno.h>
#include <fnmatch.h>

#if defined(__x86_64__)
#define ARGUMENT_REGISTERS 6
#elif defined(__aarch64__)
#define ARGUMENT_REGISTERS 8
#else
#error "crashtest runs on x86-64 and aarch64"
#endif

enum {
    GUESSED_READ_BYTES = 256,
    FIRST = 1 << 0,
    SECOND = 1 << 1,
    EVERY_ARGUMENT = (1 << ARGUMENT_REGISTERS) - 1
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

/* The first match counts. Output can steer nothing. The C++ containers' helpers keep no state of
 * their own, and whatever they allocate is in the arena. Unused registers hold old values, so only
 * the arguments named here are taken for pointers. */
static const struct behaviour {
    const char *pattern;
    bool stateless;
    unsigned pointers;
} behaviours[] = {
    {"*fprintf*", false, 0},
    {"fput[cs]", false, 0},
    {"fflush", false, 0},
    {"_ZNSo*", false, 0},
    {"_ZSt*ostream*", false, 0},
    {"_ZSt*_Rb_tree_insert*", true, SECOND},
    {"_ZSt*_Rb_tree_*", true, FIRST},
    {"_ZNSt8__detail15_List_node_base*", true, FIRST},
    {"_ZNSt7__cxx1112basic_string*", true, FIRST},
    {"_ZNKSt7__cxx1112basic_string*", true, FIRST},
    {"_ZNSaIcE*", true, 0},
    {"_ZNSt18condition_variable*", true, FIRST},
    {"_ZNSt6thread*", true, FIRST},
    {"strtok_r", true, FIRST},
    {"strtok", false, EVERY_ARGUMENT},
    {"__uflow", true, 0},
    {"fgets", true, FIRST},
    {"fread", true, FIRST},
    {"*fscanf", true, EVERY_ARGUMENT},
    {"*sscanf", true, EVERY_ARGUMENT},
    {"__*s*printf_chk", true, EVERY_ARGUMENT},
    {"strto*", true, FIRST},
    {"ato[il]", true, FIRST},
    {"strspn", true, FIRST | SECOND},
    {"strcspn", true, FIRST | SECOND},
    {"strpbrk", true, FIRST | SECOND},
    {"strncasecmp", true, FIRST | SECOND},
    {"strstr", true, FIRST | SECOND},
    {"strcasecmp", true, FIRST | SECOND},
    {"*", false, EVERY_ARGUMENT},
};

static const struct behaviour *behaviour_of(const char *name) {
    const struct behaviour *behaviour = behaviours;
    while (fnmatch(behaviour->pattern, name, 0) != 0) {
        behaviour++;
    }
    return behaviour;
}

static struct {
    const char *name;
    void *function;
    const struct behaviour *behaviour;
} thunked[MAX_UNFOLLOWED];
static size_t thunk_count;
bool is_harmless(const char *name) {
    return name_is_among(name, harmless);
}

uint32_t unfollowed_add(const char *name, void *function) {
    if (thunk_count == MAX_UNFOLLOWED) {
        give_up(TROUBLE_LIMIT, "the target imports over %d functions of the system's",
                MAX_UNFOLLOWED);
    }
    thunked[thunk_count].name = name;
    thunked[thunk_count].function = function;
    thunked[thunk_count].behaviour = behaviour_of(name);
    return thunk_count++;
}

void unfollowed_access(const void *address, const char *what) {
    if (mode == MODE_CHECK && watch_sees_accesses() && mapping_at(address)) {
        watch_read(address, mapping_clamp(mapping_at(address), address, GUESSED_READ_BYTES));
        reply_add_caveat(CAVEAT_UNSEEN_READS);
        watch_note_unlogged_change();
        reply_name_cause(CAVEAT_UNSEEN_READS, what);
    }
}

__attribute__((used)) void *on_thunk(uint32_t number, void *const *arguments) {
    const char *name = thunked[number].name;
    bool stateless = thunked[number].behaviour->stateless;
    int error = errno;
    if (mode == MODE_RECORD && !stateless) {
        record_unknown_call();
    } else if (mode == MODE_CHECK) {
        if (!stateless && !reset_is_forbidden() &&
            !(reply_so_far()->caveats & CAVEAT_UNSEEN_READS)) {
            reply_name_cause(CAVEAT_FORKED, name);
        }
        for (int index = 0; index < ARGUMENT_REGISTERS; index++) {
            if (thunked[number].behaviour->pointers >> index & 1) {
                unfollowed_access(arguments[index], name);
            }
        }
    }
    forbid_reset_if(!stateless);
    errno = error;
    return thunked[number].function;
}
