/* Kills children in the middle of each write, and prints what they leave in the file.
 *
 * A first child is stepped through the write, to learn which instructions change the file. Then a
 * new child is stepped to each, up to MOST_KILLS, and gets SIGKILL there. Each image is printed
 * as a line with the write's name, followed by the file's bytes. A write's last image is that of
 * its end.
 */
#include "writes.h"

#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    NO_PTRACE = 77,
    MOST_KILLS = 40, /* in one write */
    MOST_STEPS = 400 /* in one write; a string instruction takes a step for each byte */
};

static int file;
static char *heap;

static void require(bool condition, const char *what) {
    if (!condition) {
        perror(what);
        exit(1);
    }
}

/* Returns the signal that stopped it. */
static int wait_for_stop(pid_t child) {
    int status;
    require(waitpid(child, &status, 0) == child, "waitpid");
    if (WIFEXITED(status) && WEXITSTATUS(status) == NO_PTRACE) {
        exit(NO_PTRACE);
    }
    require(WIFSTOPPED(status), "the child ended by itself");
    return WSTOPSIG(status);
}

/* A child that has made the earlier writes to an empty file, and is stopped before this one. */
static pid_t start_child(size_t number) {
    memset(heap, 0, FILE_BYTES);
    pid_t child = fork();
    require(child >= 0, "fork");
    if (!child) {
        pid_t self = getpid();
        if (ptrace(PTRACE_TRACEME, 0, NULL, NULL) != 0) {
            _exit(NO_PTRACE);
        }
        for (size_t earlier = 0; earlier < number; earlier++) {
            prepare_write(earlier);
            make_write(earlier, heap, file);
        }
        prepare_write(number);
        kill(self, SIGSTOP);
        make_write(number, heap, file);
        kill(self, SIGSTOP);
        _exit(0);
    }
    wait_for_stop(child);
    return child;
}

/* Returns whether the child is still in its write. */
static bool step(pid_t child) {
    if (ptrace(PTRACE_SINGLESTEP, child, NULL, NULL) != 0) {
        kill(child, SIGKILL);
        exit(NO_PTRACE);
    }
    return wait_for_stop(child) == SIGTRAP;
}

static void kill_and_print(pid_t child, size_t number) {
    static char image[FILE_BYTES];
    int status;
    require(kill(child, SIGKILL) == 0 && waitpid(child, &status, 0) == child, "kill");
    require(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL, "the child was not killed");
    require(pread(file, image, FILE_BYTES, 0) == FILE_BYTES, "pread");
    puts(write_name(number));
    fwrite(image, 1, FILE_BYTES, stdout);
}

static void kill_throughout(size_t number) {
    static char seen[FILE_BYTES];
    size_t changes[MOST_STEPS];
    size_t count = 0;
    pid_t child = start_child(number);
    memcpy(seen, heap, FILE_BYTES);
    for (size_t steps = 1; steps <= MOST_STEPS && step(child); steps++) {
        if (memcmp(seen, heap, FILE_BYTES)) {
            memcpy(seen, heap, FILE_BYTES);
            changes[count++] = steps;
        }
    }
    kill_and_print(child, number);
    for (size_t index = 0; index < count && index < MOST_KILLS; index++) {
        child = start_child(number);
        for (size_t steps = 0; steps < changes[index]; steps++) {
            step(child);
        }
        kill_and_print(child, number);
    }
    child = start_child(number);
    require(ptrace(PTRACE_CONT, child, NULL, NULL) == 0, "ptrace");
    wait_for_stop(child);
    kill_and_print(child, number);
}

int main(int count, char **arguments) {
    require(count == 2, "the one argument is a file");
    file = open(arguments[1], O_RDWR | O_CREAT | O_EXCL, 0600);
    require(file >= 0 && ftruncate(file, FILE_BYTES) == 0, arguments[1]);
    heap = mmap(NULL, FILE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    require(heap != MAP_FAILED, "mmap");
    for (size_t number = 0; number < write_count(); number++) {
        kill_throughout(number);
    }
    return 0;
}
