#include "calls.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/ioctl.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "data_calls.h"
#include "injection.h"
#include "map_calls.h"
#include "name_calls.h"
#include "terminal_calls.h"

enum {
    SYS_FCHMODAT2 = 452,
    CLONE_FILE = _IOW(0x94, 9, int), /* FICLONE and FICLONERANGE */
    CLONE_RANGE = _IOW(0x94, 13, char[32]),
    MAY_CREATE = O_CREAT | O_TRUNC | (O_TMPFILE & ~O_DIRECTORY),
    FOREIGN_CALL = 0xffff, /* what the filter says of one that is not x86-64's */
    X32_BIT = 0x40000000,
    TERMINAL_RULES = 3
};

enum test {
    ALWAYS,
    IF_ANY_BIT,
    IF_NO_BIT,
    IF_EQUAL,
    IF_OTHER,
    IF_ABOVE
};

struct rule {
    long number;
    const char *name;
    bool (*follow)(const struct call *call, int place);
    int place;
    struct {
        enum test test;
        int argument;
        uint32_t value;
    } when;
};

#define RULE(call, ...) {.number = SYS_##call, __VA_ARGS__}
#define AT(index) .place = FROM_DIRECTORY + index

/* No tracer sees what these do, so the program is told that the system lacks them. */
#define UNAVAILABLE                                                                                \
    RULE(io_uring_setup, "io_uring", thread_deny, .place = ENOSYS),                                \
        RULE(io_setup, "io_setup", thread_deny, .place = ENOSYS),                                  \
        RULE(remap_file_pages, "remap_file_pages", thread_deny, .place = ENOSYS),                  \
        RULE(ioctl, "FICLONE", thread_deny, EOPNOTSUPP, {IF_EQUAL, 1, CLONE_FILE}),                \
        RULE(ioctl, "FICLONERANGE", thread_deny, EOPNOTSUPP, {IF_EQUAL, 1, CLONE_RANGE})

static const struct rule CHANGES[] = {
    RULE(write, "write", on_write),
    RULE(pwrite64, "write", on_write),
    RULE(writev, "write", on_write),
    RULE(pwritev, "write", on_write),
    RULE(pwritev2, "write", on_write),
    RULE(sendfile, "sendfile", on_write),
    RULE(splice, "splice", on_write, .place = 2),
    RULE(copy_file_range, "copy_file_range", on_write, .place = 2),
    RULE(truncate, "truncate", on_resize),
    RULE(ftruncate, "truncate", on_resize),
    RULE(fallocate, "fallocate", on_resize),
    RULE(fsync, "fsync", on_sync),
    RULE(fdatasync, "fdatasync", on_sync),
    RULE(syncfs, "syncfs", on_sync),
    RULE(sync, "sync", on_sync),
    RULE(open, "open", on_open, 0, {IF_ANY_BIT, 1, MAY_CREATE}),
    RULE(openat, "open", on_open, AT(1), {IF_ANY_BIT, 2, MAY_CREATE}),
    RULE(openat2, "open", on_open, AT(1)),
    RULE(creat, "open", on_open),
    RULE(mkdir, "mkdir", on_create),
    RULE(mkdirat, "mkdir", on_create, AT(1)),
    RULE(mknod, "mknod", on_create),
    RULE(mknodat, "mknod", on_create, AT(1)),
    RULE(symlink, "symlink", on_create, .place = 1),
    RULE(symlinkat, "symlink", on_create, AT(2)),
    RULE(link, "link", on_name, .place = 1),
    RULE(linkat, "link", on_name, AT(3)),
    RULE(unlink, "remove", on_name),
    RULE(unlinkat, "remove", on_name, AT(1)),
    RULE(rmdir, "remove", on_name),
    RULE(rename, "rename", on_rename),
    RULE(renameat, "rename", on_rename, AT(1)),
    RULE(renameat2, "rename", on_rename, AT(1)),
    RULE(chmod, "chmod", on_chmod),
    RULE(fchmod, "chmod", on_chmod),
    RULE(fchmodat, "chmod", on_chmod, AT(1)),
    RULE(FCHMODAT2, "chmod", on_chmod, AT(1)),
    RULE(mmap, "mmap", on_map, 4, {IF_OTHER, 3, MAP_PRIVATE | MAP_ANONYMOUS}),
    RULE(munmap, "munmap", on_unmap),
    RULE(mremap, "mremap", on_remap),
    RULE(mprotect, "mprotect", on_protect, 0, {IF_OTHER, 5, INJECTED_MARK}),
    RULE(pkey_mprotect, "mprotect", on_protect),
    RULE(msync, "msync", on_msync),
    RULE(madvise, "MADV_REMOVE", on_remove_pages, 0, {IF_EQUAL, 2, MADV_REMOVE}),
    UNAVAILABLE,
    /* The last TERMINAL_RULES apply only under WATCH_ON_TERMINAL. */
    RULE(fstat, "", on_status, .place = 1),
    RULE(newfstatat, "", on_status, 2, {IF_ANY_BIT, 3, AT_EMPTY_PATH}),
    RULE(ioctl, "", on_terminal_query, .place = 2),
};

static const struct rule READS[] = {
    RULE(read, "", on_read),
    RULE(pread64, "", on_read),
    RULE(readv, "", on_read),
    RULE(preadv, "", on_read),
    RULE(preadv2, "", on_read),
    RULE(sendfile, "", on_read, .place = 1),
    RULE(splice, "", on_read),
    RULE(copy_file_range, "", on_read),
    RULE(lseek, "", on_read, 0, {IF_ABOVE, 2, SEEK_END}), /* which finds holes */
    RULE(mmap, "", on_read, 4, {IF_NO_BIT, 3, MAP_ANONYMOUS}),
    UNAVAILABLE,
};

static struct sock_filter load(size_t offset) {
    return (struct sock_filter)BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset);
}

static struct sock_filter jump(int test, uint32_t value, int if_true, int if_false) {
    return (struct sock_filter)BPF_JUMP(BPF_JMP | test | BPF_K, value, if_true, if_false);
}

static struct sock_filter answer(uint32_t action) {
    return (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, action);
}

static struct sock_filter *add_rule(struct sock_filter *next, const struct rule *rule,
                                    size_t index) {
    enum test test = rule->when.test;
    *next++ = jump(BPF_JEQ, rule->number, 0, test == ALWAYS ? 1 : 4);
    if (test != ALWAYS) {
        bool is_negated = test == IF_NO_BIT || test == IF_OTHER;
        int comparison = test <= IF_NO_BIT ? BPF_JSET : test == IF_ABOVE ? BPF_JGT : BPF_JEQ;
        *next++ =
            load(offsetof(struct seccomp_data, args) + rule->when.argument * sizeof(uint64_t));
        *next++ = jump(comparison, rule->when.value, is_negated, !is_negated);
    }
    *next++ = answer(SECCOMP_RET_TRACE | index);
    if (test != ALWAYS) {
        *next++ = load(offsetof(struct seccomp_data, nr));
    }
    return next;
}

static const struct rule *rules_for(enum watch watch, size_t *count) {
    *count = watch == WATCH_READS ? COUNT(READS) : COUNT(CHANGES);
    if (watch == WATCH_CHANGES) {
        *count -= TERMINAL_RULES;
    }
    return watch == WATCH_READS ? READS : CHANGES;
}

bool calls_install_filter(enum watch watch) {
    struct sock_filter code[16 + 5 * COUNT(CHANGES)] = {
        load(offsetof(struct seccomp_data, arch)),
        jump(BPF_JEQ, AUDIT_ARCH_X86_64, 0, 3),
        load(offsetof(struct seccomp_data, nr)),
        jump(BPF_JEQ, UINT32_MAX, 2, 0), /* a call that the tracer has skipped */
        jump(BPF_JSET, X32_BIT, 0, 1),
        answer(SECCOMP_RET_TRACE | FOREIGN_CALL),
    };
    struct sock_filter *next = code + 6;
    size_t count;
    const struct rule *rules = rules_for(watch, &count);
    for (size_t index = 0; index < count; index++) {
        next = add_rule(next, &rules[index], index);
    }
    *next++ = answer(SECCOMP_RET_ALLOW);
    struct sock_fprog filter = {next - code, code};
    return !prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) &&
           !prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter);
}

bool calls_include(long number) {
    for (size_t index = 0; index < COUNT(CHANGES) - TERMINAL_RULES; index++) {
        if (CHANGES[index].number == number) {
            return number != SYS_ioctl;
        }
    }
    return false;
}

bool calls_follow(enum watch watch, struct thread *thread) {
    struct user_regs_struct registers;
    struct call call = thread_call(thread, &registers);
    unsigned long index = 0;
    size_t count;
    const struct rule *rules = rules_for(watch, &count);
    ptrace(PTRACE_GETEVENTMSG, thread->id, 0, &index);
    if (index == FOREIGN_CALL) {
        run_end("trouble it makes 32-bit system calls, which are not followed");
    }
    if (index >= count || rules[index].number != call.number) {
        return false;
    }
    call.name = rules[index].name;
    return rules[index].follow(&call, rules[index].place);
}
