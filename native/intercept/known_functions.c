#include "intercept/known_functions.h"

#include <fnmatch.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

enum {
    FIRST = 1 << 0,
    SECOND = 1 << 1,
    FOURTH = 1 << 3,
    EVERY_ARGUMENT = 0xff
};

/* clang-format off */
static const char *const harmless[] = {
    /* Ends the process, or only prints. */
    "abort", "exit", "_exit", "_Exit", "__assert_fail", "__stack_chk_fail", "raise",
    "printf", "vprintf", "puts", "putchar", "perror", "quick_exit", "err", "errx",
    /* Asks, and changes nothing. */
    "__errno_location", "__tls_get_addr", "__ctype_*_loc", "strerror", "*strerror_r", "getenv",
    "secure_getenv", "getpagesize", "getppid", "getuid", "geteuid",
    "getgid", "getegid", "clock_getres", "sched_get_priority_*",
    "getrusage", "isatty", "sysinfo", "get_*phys_pages", "sig*set", "sigismember", "strsignal",
    "getrlimit", "getrlimit64",
    "time", "clock", "getauxval", "fstatfs", "fstatfs64", "fstatvfs", "fstatvfs64",
    "uname", "dirfd", "readdir", "readdir64", "fileno", "feof", "ferror", "posix_fadvise",
    "posix_fadvise64", "pthread_self", "pthread_equal", "pthread_getspecific", "pthread_attr_*",
    "pthread_mutexattr_destroy", "pthread_condattr_destroy", "pthread_rwlockattr_destroy",
    "pthread_detach",
    "pthread_exit", "pthread_rwlock_destroy", "pthread_spin_destroy",
    "pthread_barrier_destroy", "sem_destroy", "mtx_destroy", "setjmp", "_setjmp", "__sigsetjmp",
    "longjmp", "_longjmp", "siglongjmp", "__cxa_finalize", "__cxa_guard_*", "__cxa_pure_virtual",
    "__gxx_personality_v0", "__gmon_start__", "_ITM_*TMCloneTable", "__gcc_personality_v0",
    /* Arithmetic, besides that of libm. */
    "abs", "labs", "llabs", "imaxabs", "div", "ldiv", "lldiv", "ffs", "ffsl", "ffsll", "tolower",
    "toupper", "isalnum", "isalpha", "isdigit", "islower", "isprint", "isspace", "isupper",
    "isxdigit", "ldexp*", "scalbn*", "copysign*", "*finite", "*isnan*", "*isinf*", "*signbit*",
    "hton[ls]", "ntoh[ls]", "difftime", "__sched_cpucount", "__*[sdtx][ifc][0-9]", "__fix*",
    "__float*", "__fdelt",
    /* The C++ library's new and delete, which end in the intercepted malloc, and its helpers that
     * only throw or count. */
    "_Znwm*", "_Znam*", "_ZdlPv*", "_ZdaPv*", "_ZSt*__throw_*", "_ZSt9terminatev",
    "_ZNKSt8__detail20_Prime_rehash_policy*", "_ZNSt6chrono*",
    /* Exceptions, which live in memory from the intercepted malloc. */
    "__cxa_*_exception", "__cxa_throw*", "__cxa_rethrow", "__cxa_*_catch", "_Unwind_Resume",
    "_Unwind_*Exception", "_Unwind_[GS]et*",
    "_ZNSt9exceptionD*", "_ZNSt9bad_allocD*", "_ZNSt*_error[CD]*", "_ZNKSt*_error4whatEv",
    "_ZSt*uncaught_exception*", "_ZNSt3_V2*_categoryEv",
    /* What <iostream> puts into each file, to set up std::cout and to flush it at exit. */
    "_ZNSt8ios_base4Init[CD]?Ev", "_ZNKSt5ctypeIcE13_M_widen_initEv",
    NULL,
};

/* A heap may hold the attributes of its locks, or a time, and have libc fill them in. */
static const char *const sets_attributes[] = {
    "pthread_mutexattr_init", "pthread_mutexattr_set*", "pthread_condattr_init",
    "pthread_condattr_set*", NULL,
};
static const char *const gets_attribute[] = {
    "pthread_mutexattr_get*", "pthread_condattr_get*", NULL,
};
static const char *const sets_rwlock_attributes[] = {
    "pthread_rwlockattr_init", "pthread_rwlockattr_set*", NULL,
};
static const char *const gets_rwlock_attribute[] = {"pthread_rwlockattr_get*", NULL};
static const char *const gets_timespec[] = {"clock_gettime", NULL};
static const char *const gets_timeval[] = {"gettimeofday", NULL};

static const char *const refused[] = {
    "aio_read*", "aio_write*", "aio_fsync*", "lio_listio*", "io_uring_*", "io_setup", "io_submit",
    "io_queue_init", NULL,
};

/* Output can steer nothing. A stream on one of the heap's files is followed beneath these. */
static const char *const output_to_first[] = {"*fprintf", "fflush*", NULL};
static const char *const output_to_second[] = {"fput[cs]*", "putc", "putc_unlocked", NULL};
static const char *const output_to_fourth[] = {"fwrite*", NULL};
static const char *const other_output[] = {"putc*", "*syslog", "openlog", "warn", "warnx", NULL};

/* The C++ library's streams and paths keep their state in their own objects and in memory from the
 * intercepted malloc, and they reach files only through calls of libc that are followed. What
 * changes a standard stream or the global locale for good is not listed. */
static const char *const cxx_output[] = {"_ZNSo*", "_ZSt*ostream*", NULL};
static const char *const cxx_by_first[] = {
    "_ZNSt8ios_base[CD]?Ev", "_ZNSt6locale[CD]?Ev", "_ZNS[di][CD]?Ev", "_ZNSi3getEv", "_ZNSi4peekEv",
    "_ZNSi5tellgEv", "_ZSt2ws*", "_ZNSt9basic_iosI*E5clearE*", "_ZNKSt9basic_iosI*",
    "_ZNSt1?basic_f*[CD]?Ev", "_ZNSt14basic_[io]fstream*[CD]?Ev", "_ZNSt1?basic_f*5closeEv",
    "_ZNSt12__basic_file*[CD]?Ev", "_ZNKSt12__basic_file*", "_ZNSt7__cxx111?basic_*stream*[CD]?Ev",
    "_ZNSt10filesystem7__cxx114path5_List[CD]?Ev", "_ZNSt10filesystem7__cxx114path14_M_split*", NULL,
};
static const char *const cxx_by_two[] = {
    "_ZNSi*", "_ZStrs*", "_ZSt7getline*", "_ZNSt6localeC?ERKS_", "_ZNSt9basic_iosI*E4initE*",
    "_ZNSt9basic_iosI*E5imbueE*", "_ZNKSt8ios_base*", "_ZNSt6localeaSERKS_",
    "_ZNSt13basic_filebuf*", "_ZNSt13basic_fstream*", "_ZNSt14basic_[io]fstream*",
    "_ZN*St7__cxx1115basic_stringbuf*", "_ZN*St7__cxx111?basic_*stringstream*",
    "_ZNSt10filesystem*", "_ZNKSt10filesystem*", NULL,
};

/* These copy with memcpy, which is followed, but may read a single character themselves. */
static const char *const cxx_strings[] = {"_ZN*St7__cxx1112basic_string*", NULL};
static const char *const cxx_output_of_bytes[] = {"_ZNSo5write*", "_ZSt16__ostream_insert*", NULL};

/* Unused registers hold old values, so where it is known which arguments are pointers, only those
 * are looked at. The C++ containers' helpers keep no state, and what they allocate is in the arena. */
static const char *const stateless_by_none[] = {
    "_ZNSaIcE*", "__uflow", "fseek*", "ftell*", "rewind", "fgetc*", "getc", "getc_unlocked",
    "fts*_read", "fts*_close", "fts*_set",
    "clearerr*", "fchmod", "fchown", "sync_file_range", "readahead", "membarrier", NULL,
};
static const char *const stateless_by_first[] = {
    "_ZSt*_Rb_tree_[a-hj-z]*", "_ZSt*_Rb_tree_increment*", "_ZNSt8__detail15_List_node_base*",
    "_ZNSt18condition_variable*",
    "_ZNSt6thread*", "_ZSt11_Hash_bytes*", "__dynamic_cast", "strtok_r", "strto[!k]*", "ato[ifl]*",
    "fgets*", "fread*", "frexp*", "modf*", "getrandom", "getentropy", "getcwd", "rand_r",
    "fts*_open", NULL,
};
static const char *const stateless_by_second[] = {"_ZSt*_Rb_tree_insert*", NULL};
static const char *const stateless_by_two[] = {
    "strspn", "strcspn", "strpbrk", "strncasecmp", "strstr", "strcasecmp", "strcasestr", "strlcpy",
    "strlcat", "strchrnul", "memrchr", "rawmemchr", "memccpy", "stpncpy", "wmem*", "wcs[!t]*",
    "*basename", "dirname", "readlink", "gmtime_r", NULL,
};
static const char *const stateless_by_any[] = {
    "*fscanf", "*sscanf", "memmem", "bsearch", "qsort_r", "sincos*", "remquo*", "lgamma*_r", "nan",
    "nan[fl]", "*asprintf", NULL,
};

/* These keep state inside their library. libstdc++ reaches files only through
 * libc, and those calls are followed. */
static const char *const by_any[] = {
    "strtok", "getline", "*getdelim", "ungetc", "setvbuf", "setbuf",
    "*rand", "*random", "?rand48", "*env", "setlocale", "localtime*", "gmtime", "ctime*", "mktime",
    "strftime", "sigaction", "*signal", "sigaltstack", "*sigmask", "sigprocmask", "umask", "pipe*",
    "dup[23]", "setrlimit*", "prctl", "mlockall", "munlockall", "mbind", "?et_mempolicy", "dladdr*",
    "dlerror", "dl_iterate_phdr", "backtrace*", "__register_atfork", "__cxa_*", "pthread_*name_np",
    "pthread_getattr_np", "pthread_*cancel*", "__pthread_*", "_pthread_cleanup_*", "fe[a-z]*",
    "_Z*", "_Unwind_*", "dlopen", "_dl_find_object", NULL,
};
/* clang-format on */

#define STATELESS .danger = DANGER_ARGUMENTS, .stateless = true

_Static_assert(sizeof(pthread_condattr_t) == sizeof(pthread_mutexattr_t), "they share a class");

/* The first match counts. */
static const struct {
    const char *const *patterns;
    struct behaviour behaviour;
} classes[] = {
    {harmless, {.danger = DANGER_NONE, .stateless = true}},
    {refused, {.danger = DANGER_REFUSED}},
    {sets_attributes, {STATELESS, .written_bytes = {sizeof(pthread_mutexattr_t)}}},
    {gets_attribute,
     {STATELESS, .read_bytes = {sizeof(pthread_mutexattr_t)}, .written_bytes = {0, sizeof(int)}}},
    {sets_rwlock_attributes, {STATELESS, .written_bytes = {sizeof(pthread_rwlockattr_t)}}},
    {gets_rwlock_attribute,
     {STATELESS, .read_bytes = {sizeof(pthread_rwlockattr_t)}, .written_bytes = {0, sizeof(int)}}},
    {gets_timespec, {STATELESS, .written_bytes = {0, sizeof(struct timespec)}}},
    {gets_timeval, {STATELESS, .written_bytes = {sizeof(struct timeval)}}},
    {output_to_first, {.danger = DANGER_ARGUMENTS, .stream = FIRST}},
    {output_to_second, {.danger = DANGER_ARGUMENTS, .stream = SECOND}},
    {output_to_fourth, {.danger = DANGER_ARGUMENTS, .pointers = FIRST, .stream = FOURTH}},
    {other_output, {.danger = DANGER_ARGUMENTS}},
    {cxx_output_of_bytes, {STATELESS, .reads_counted_bytes = true}},
    {cxx_output, {STATELESS}},
    {cxx_by_first, {STATELESS, .pointers = FIRST, .may_store = true}},
    {cxx_by_two, {STATELESS, .pointers = FIRST | SECOND, .may_store = true}},
    {cxx_strings, {STATELESS, .pointers = FIRST, .read_bytes = {0, 1, 1, 1}}},
    {stateless_by_none, {STATELESS}},
    {stateless_by_first, {STATELESS, .pointers = FIRST}},
    {stateless_by_second, {STATELESS, .pointers = SECOND}},
    {stateless_by_two, {STATELESS, .pointers = FIRST | SECOND}},
    {stateless_by_any, {STATELESS, .pointers = EVERY_ARGUMENT}},
    {by_any, {.danger = DANGER_ARGUMENTS, .pointers = EVERY_ARGUMENT}},
};

/* glibc's headers turn a call of sscanf into one of __isoc23_sscanf, and with _FORTIFY_SOURCE a
 * call of fread into one of __fread_chk. */
static void plain_name(const char *name, char *plain, size_t size) {
    size_t length = strlen(name);
    if (fnmatch("__isoc[0-9][0-9]_*", name, 0) == 0) {
        snprintf(plain, size, "%s", name + strlen("__isoc23_"));
    } else if (fnmatch("__*_chk", name, 0) == 0) {
        snprintf(plain, size, "%.*s", (int)(length - strlen("___chk")), name + strlen("__"));
    } else {
        snprintf(plain, size, "%s", name);
    }
}

struct behaviour behaviour_of(const char *name, const char *library) {
    static const char *const arithmetic[] = {"*/libm.so*", "*/libmvec.so*", NULL};
    char plain[NAME_BYTES];
    plain_name(name, plain, sizeof plain);
    for (size_t index = 0; index < COUNT(classes); index++) {
        if (name_is_among(plain, classes[index].patterns)) {
            return classes[index].behaviour;
        }
    }
    if (name_is_among(library, arithmetic)) {
        return (struct behaviour){.danger = DANGER_NONE, .stateless = true};
    }
    return (struct behaviour){.danger = DANGER_ANYTHING, .pointers = EVERY_ARGUMENT};
}
