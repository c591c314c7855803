/* Changes files in the folder argv[2] in the way that argv[1] names. */
#define _GNU_SOURCE
#include <assert.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    PAGE = 4096
};

static char **rest;
static volatile char *mapped;
static sigjmp_buf after_fault;

static int create(const char *name, int flags) {
    int file = open(name, O_CREAT | O_RDWR | flags, 0600);
    assert(file >= 0);
    return file;
}

static int map(size_t pages) {
    int file = create("m", 0);
    assert(!ftruncate(file, pages * PAGE));
    mapped = mmap(NULL, pages * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    return file;
}

static void in_threads(void *(*work)(void *), int count) {
    pthread_t threads[count];
    for (long index = 0; index < count; index++) {
        pthread_create(&threads[index], NULL, work, (void *)index);
    }
    while (count--) {
        pthread_join(threads[count], NULL);
    }
}

static void copies(void) {
    int from = create("a", 0), to = create("b", 0);
    off_t offset = 1, place = 10;
    assert(writev(from, (struct iovec[]){{"ab", 2}, {"cd", 2}}, 2) == 4);
    assert(sendfile(to, from, &offset, 2) == 2);
    assert(copy_file_range(from, &offset, to, &place, 1, 0) == 1);
    assert(pwrite(create("a", O_APPEND), "e", 1, 0) == 1);
    assert(!fallocate(from, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1, 2));
    assert(pwritev2(to, &(struct iovec){"f", 1}, 1, -1, RWF_DSYNC) == 1);
}

static void names(void) {
    char path[32];
    sprintf(path, "/proc/self/fd/%d", open(".", O_TMPFILE | O_WRONLY, 0200));
    assert(!mkdir("d/", 0700) && !linkat(AT_FDCWD, path, AT_FDCWD, "d/../a", AT_SYMLINK_FOLLOW));
    assert(!symlink("d/b", "link") && write(create("link", 0), "x", 1) == 1);
    assert(!renameat2(AT_FDCWD, "a", open("d", O_PATH), "b", RENAME_EXCHANGE));
    assert(!chmod("a", 0400) && !rename("d", "e") && !unlink("e/b") && unlink("absent"));
}

static void syncs(void) {
    int file = create("a", O_DSYNC);
    assert(write(file, "x", 1) == 1 && !sync_file_range(file, 0, 1, SYNC_FILE_RANGE_WRITE));
    assert(!syscall(SYS_fdatasync, dup(file)) && !fsync(open(".", O_RDONLY)) && !syncfs(file));
    syncfs(open("/proc", O_RDONLY));
}

static void stores(void) {
    map(3);
    mapped[0] = 1;
    mapped[0] = 0;
    *(volatile uint64_t *)(mapped + PAGE - 4) = UINT64_MAX;
    void *to = (void *)(mapped + PAGE + 96);
    size_t count = PAGE;
    __asm__ volatile("rep stosb" : "+D"(to), "+c"(count) : "a"(7) : "memory");
    msync((void *)mapped, 1, MS_ASYNC);
    msync((void *)(mapped + PAGE), 1, MS_SYNC);
}

static void kernel_stores(void) {
    int ends[2];
    map(2);
    assert(!pipe(ends) && write(ends[1], "abcd", 4) == 4);
    assert(read(ends[0], (void *)(mapped + PAGE - 1), 2) == 2);
    assert(readv(ends[0], &(struct iovec){(void *)(mapped + 9), 2}, 1) == 2);
    mapped[0] = 1;
}

static void on_fault(int signal) {
    siglongjmp(after_fault, signal);
}

static void protections(void) {
    int file = map(1);
    signal(SIGSEGV, on_fault);
    mprotect((void *)mapped, PAGE, PROT_READ);
    if (!sigsetjmp(after_fault, 1)) {
        mapped[0] = 1;
    }
    mprotect((void *)mapped, PAGE, PROT_READ | PROT_WRITE);
    mapped[1] = 1;
    mapped = mremap((void *)mapped, PAGE, 2 * PAGE, MREMAP_MAYMOVE);
    signal(SIGBUS, on_fault);
    if (!sigsetjmp(after_fault, 1)) {
        mapped[PAGE] = 1;
    }
    assert(!ftruncate(file, 2 * PAGE));
    mapped[PAGE + 1] = 1;
    if (!fork()) {
        mapped[2] = 1;
        _exit(0);
    }
    wait(NULL);
    mmap((void *)mapped, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED, file, 0);
    mapped[3] = 1;
}

static void on_alarm(int signal) {
    __atomic_fetch_add(&mapped[PAGE], signal, __ATOMIC_RELAXED);
}

static void *count_and_append(void *number) {
    int log = create("log", O_APPEND);
    for (int round = 0; round < 2000; round++) {
        __atomic_fetch_add((volatile long *)mapped, 1, __ATOMIC_RELAXED);
        assert(round % 700 || write(log, "abc" + (long)number, 1) == 1);
    }
    return NULL;
}

static void storm(void) {
    map(2);
    signal(SIGALRM, on_alarm);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 20000}, {0, 1000}}, NULL);
    in_threads(count_and_append, 3);
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL);
    assert(*(volatile long *)mapped == 6000);
}

static void *exec_with_nothing(void *unused) {
    execve("/bin/sh", (char *[]){"sh", "-c", "echo > a", NULL}, (char *[]){NULL});
    return unused;
}

static void exec_in_thread(void) {
    in_threads(exec_with_nothing, 1);
}

static void ring(void) {
    char parameters[256] = {0};
    create("a", 0);
    assert(syscall(SYS_io_uring_setup, 1, parameters) >= 0 || (errno == ENOSYS && !rest[0]));
}

static void flood(void) {
    static char block[1 << 20];
    for (int file = create("a", 0); pwrite(file, block, sizeof block, 0) > 0;) {
    }
}

static void many_files(void) {
    for (;;) {
        close(create("a", 0));
        unlink("a");
    }
}

/* Runs the remaining arguments as a container that forbids ptrace would. */
static void without_ptrace(void) {
    struct sock_filter code[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_ptrace, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    assert(!prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0));
    assert(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){4, code}));
    execvp(rest[0], rest);
}

int main(int count, char **arguments) {
    static const struct {
        const char *name;
        void (*run)(void);
    } ways[] = {
        {"copies", copies},
        {"names", names},
        {"syncs", syncs},
        {"stores", stores},
        {"kernel-stores", kernel_stores},
        {"protections", protections},
        {"storm", storm},
        {"exec-in-thread", exec_in_thread},
        {"ring", ring},
        {"flood", flood},
        {"many-files", many_files},
        {"without-ptrace", without_ptrace},
    };
    assert(count > 2 && !chdir(arguments[2]));
    rest = arguments + 3;
    for (size_t index = 0; index < sizeof ways / sizeof ways[0]; index++) {
        if (!strcmp(ways[index].name, arguments[1])) {
            ways[index].run();
            return 0;
        }
    }
    return 2;
}
