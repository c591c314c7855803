/* Runs one command after another for crashtest, and answers how each ended.
 *
 * An order on standard input is its size, as 4 bytes, and then texts that each end in a NUL: the
 * fields of `struct run` up to the settings, the number of settings, the settings and the
 * arguments. An answer on standard output is the nanoseconds that the run took, a space, what
 * run_end was given, and a NUL.
 */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "log.h"
#include "waiting.h"

#ifdef __x86_64__
#include "calls.h"
#include "follow.h"
#else /* only commands that are not watched can be run */
#define follow_prepare(run) run_end("forbidden it works only on x86-64")
#define follow_attach(first) false
#define calls_install_filter(watch) false
#define follow_all(run, first) abort()
#define follow_finish() abort()
#endif

enum {
    FIXED_TEXTS = 9,
    NOT_FOUND = 127
};

/* What a process that could not start the command says through a pipe. */
struct excuse {
    bool is_forbidden;
    int error;
};

static int excuses = -1;

static void redirect(const char *path, int flags, int to) {
    int file = open(path, flags | O_CLOEXEC);
    if (file < 0 || dup2(file, to) < 0) {
        _exit(NOT_FOUND);
    }
}

__attribute__((noreturn)) static void become_command(const struct run *run, int start,
                                                     int trouble) {
    char go;
    setpgid(0, 0);
    redirect("/dev/null", O_RDONLY, STDIN_FILENO);
    redirect(run->output_path, O_WRONLY | O_APPEND, STDOUT_FILENO);
    redirect(run->errors_path, O_WRONLY | O_APPEND, STDERR_FILENO);
    for (char **setting = run->settings; *setting; setting++) {
        putenv(*setting);
    }
    struct excuse excuse = {
        run->watch && (read(start, &go, 1) != 1 || !calls_install_filter(run->watch)), 0};
    if (!excuse.is_forbidden) {
        execvp(run->arguments[0], run->arguments);
    }
    excuse.error = errno;
    _exit(NOT_FOUND + !write(trouble, &excuse, sizeof excuse));
}

static void empty_file(const char *path) {
    int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    if (file < 0) {
        run_end("trouble %s cannot be written: %s", path, strerror(errno));
    }
    close(file);
}

__attribute__((noreturn)) static void perform(const struct run *run) {
    int start[2], trouble[2], status;
    empty_file(run->output_path);
    empty_file(run->errors_path);
    if (run->watch) {
        follow_prepare(run);
    }
    pid_t first = pipe2(start, O_CLOEXEC) || pipe2(trouble, O_CLOEXEC | O_NONBLOCK) ? -1 : fork();
    if (first < 0) {
        run_end("trouble no process can be started: %s", strerror(errno));
    }
    if (!first) {
        become_command(run, start[0], trouble[1]);
    }
    setpgid(first, first);
    waiting_begin(run, first);
    excuses = trouble[0];
    bool may_start = !run->watch || (follow_attach(first) && write(start[1], "", 1) == 1);
    int error = errno;
    close(start[0]);
    close(start[1]);
    close(trouble[1]);
    if (!may_start) {
        run_end("forbidden ptrace failed: %s", strerror(error));
    }
    if (run->watch) {
        follow_all(run, first);
    }
    for (;;) {
        waiting_next(&status);
    }
}

static void answer(uint64_t elapsed_ns) {
    struct excuse excuse;
    printf("%" PRIu64 " ", elapsed_ns);
    if (!log_close()) {
        printf("full");
    } else if (read(excuses, &excuse, sizeof excuse) == sizeof excuse) {
        printf("%s %s", excuse.is_forbidden ? "forbidden seccomp failed:" : "unstarted",
               strerror(excuse.error));
    } else {
        fputs(run_answer(), stdout);
    }
    close(excuses);
    excuses = -1;
    putchar(0);
    fflush(stdout);
}

static void serve(const struct run *run) {
    static uint64_t elapsed_ns;
    if (!sigsetjmp(*run_ending_place(), false)) {
        perform(run);
    }
    elapsed_ns = waiting_elapsed_ns();
    waiting_kill_all();
    if (run->watch >= WATCH_CHANGES && !strncmp(run_answer(), "exit", strlen("exit")) &&
        !sigsetjmp(*run_ending_place(), false)) {
        follow_finish();
    }
    answer(elapsed_ns);
}

static void serve_order(char *order, uint32_t size) {
    char **texts = calloc(size + 2, sizeof *texts);
    size_t count = 0;
    for (char *next = order; next < order + size; next += strlen(next) + 1) {
        count += count >= FIXED_TEXTS &&
                 count == FIXED_TEXTS + strtoul(texts[FIXED_TEXTS - 1], NULL, 10);
        texts[count++] = next; /* with a NULL after the settings */
    }
    char **settings = texts + FIXED_TEXTS;
    serve(&(struct run){atoi(texts[0]), strtoull(texts[1], NULL, 10), strtoull(texts[2], NULL, 10),
                        texts[3], texts[4], texts[5], texts[6], texts[7], settings,
                        settings + atoi(texts[FIXED_TEXTS - 1]) + 1});
    free(texts);
}

int main(void) {
    waiting_init();
    for (uint32_t size; fread(&size, sizeof size, 1, stdin) == 1;) {
        char *order = malloc(size);
        if (!order || fread(order, size, 1, stdin) != 1) {
            return EXIT_FAILURE;
        }
        serve_order(order, size);
        free(order);
    }
    return EXIT_SUCCESS;
}
