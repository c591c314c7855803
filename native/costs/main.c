/* Usage: costs BENCHMARK DIRECTORY HEAP_BYTES AMOUNT THREADS DURATION_NS
 *
 * Makes DIRECTORY, runs each stage of the benchmark in a child, and prints the figures on one line:
 * none if the benchmark does not apply. When its input ends, as it does however its parent ends, it
 * kills the stage. It always removes DIRECTORY.
 */
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "costs.h"

enum {
    ARGUMENTS = 7,
    OPEN_DIRECTORIES = 16
};

struct benchmark {
    const char *name;
    void (*first)(void);
    void (*after_kill)(void);
};

static const struct benchmark benchmarks[] = {
    {"threadtest", costs_threadtest, NULL},
    {"larson", costs_larson, NULL},
    {"prodcon", costs_prodcon, NULL},
    {"small", costs_small_objects, NULL},
    {"latency", costs_latency, NULL},
    {"resur", costs_resur_fill, costs_resur_recover},
    {"transactions", costs_transactions_leave_open, costs_transactions_recover},
    {"W1", costs_fragment_w1, NULL},
    {"W2", costs_fragment_w2, NULL},
    {"W3", costs_fragment_w3, NULL},
};

static const struct benchmark *find_benchmark(const char *name) {
    for (size_t index = 0; index < sizeof benchmarks / sizeof *benchmarks; index++) {
        if (strcmp(benchmarks[index].name, name) == 0) {
            return &benchmarks[index];
        }
    }
    costs_fail("there is no benchmark %s", name);
}

static _Noreturn void be_stage(void (*stage)(void)) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    dup2(STDERR_FILENO, STDOUT_FILENO); /* what the target prints is no figure */
    stage();
    costs_outcome()->finished = true;
    raise(SIGKILL);
    abort();
}

/* Returns its status. `alive` is a pipe that only the child holds open for writing. */
static int await_stage(pid_t child, int alive) {
    struct pollfd ends[] = {{STDIN_FILENO, POLLIN, 0}, {alive, POLLIN, 0}};
    while (poll(ends, sizeof ends / sizeof *ends, -1) < 0 && errno == EINTR) {
    }
    if (ends[0].revents != 0) {
        kill(child, SIGKILL);
    }
    int status = 0;
    waitpid(child, &status, 0);
    return status;
}

static bool run_stage(void (*stage)(void)) {
    int alive[2];
    costs_outcome()->finished = false;
    pid_t child = pipe2(alive, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0) {
        perror("cannot start a process");
        return false;
    }
    if (child == 0) {
        be_stage(stage);
    }
    close(alive[1]);
    int status = await_stage(child, alive[0]);
    close(alive[0]);
    if (!costs_outcome()->finished && WIFSIGNALED(status)) {
        fprintf(stderr, "%s\n", strsignal(WTERMSIG(status)));
    }
    return costs_outcome()->finished;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place) {
    (void)status;
    (void)kind;
    (void)place;
    remove(path);
    return 0;
}

static struct costs_settings read_settings(char **arguments) {
    struct costs_settings settings = {
        .directory = arguments[2],
        .heap_bytes = strtoull(arguments[3], NULL, 0),
        .amount = strtoull(arguments[4], NULL, 0),
        .threads = strtoull(arguments[5], NULL, 0),
        .duration_ns = strtoull(arguments[6], NULL, 0),
    };
    if (settings.threads < 1 || settings.threads > COSTS_MAX_THREADS) {
        costs_fail("THREADS is from 1 to %d", COSTS_MAX_THREADS);
    }
    return settings;
}

int main(int count, char **arguments) {
    if (count != ARGUMENTS) {
        costs_fail("usage: costs BENCHMARK DIRECTORY HEAP_BYTES AMOUNT THREADS DURATION_NS");
    }
    const struct benchmark *benchmark = find_benchmark(arguments[1]);
    if (!costs_begin(read_settings(arguments)) ||
        mkdir(costs_settings()->directory, S_IRWXU) != 0) {
        costs_fail("cannot set up %s: %s", costs_settings()->directory, strerror(errno));
    }
    bool finished = run_stage(benchmark->first);
    if (finished && benchmark->after_kill != NULL) {
        finished = run_stage(benchmark->after_kill);
    }
    nftw(costs_settings()->directory, remove_entry, OPEN_DIRECTORIES, FTW_DEPTH | FTW_PHYS);
    for (unsigned index = 0; finished && index < costs_outcome()->figure_count; index++) {
        printf("%.17g ", costs_outcome()->figures[index]);
    }
    return finished ? EXIT_SUCCESS : EXIT_FAILURE;
}
