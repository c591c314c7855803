/* What the C tests of gc-atlas share: a heap whose root is an array of words, and crashes. */
#ifndef ATLAS_SUPPORT_H
#define ATLAS_SUPPORT_H

#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "atlas.h"
#include "cases.h"

enum {
    HEAP_BYTES = 1 << 20,
    WORDS = 64
};

static const char *directory;
static uint64_t *words;

static inline void open_heap(void) {
    EXPECT(atlas_open(directory, HEAP_BYTES) == ATLAS_OK);
    EXPECT(atlas_check() == NULL);
    words = atlas_get_root();
    if (words == NULL) {
        words = atlas_alloc(WORDS * sizeof *words);
        memset(words, 0, WORDS * sizeof *words);
        atlas_flush_fresh(words, WORDS * sizeof *words);
        atlas_set_root(words);
    }
}

/* Run `body` on the open heap in a child, which then dies. Returns the signal that ended it. */
static inline int run_and_die(void (*body)(void)) {
    pid_t child = fork();
    EXPECT(child >= 0);
    if (child == 0) {
        open_heap();
        body();
        raise(SIGKILL);
    }
    int status;
    EXPECT(waitpid(child, &status, 0) == child && WIFSIGNALED(status));
    return WTERMSIG(status);
}

static inline void crash_after(void (*body)(void)) {
    EXPECT(run_and_die(body) == SIGKILL);
}

static inline void on_another_thread(void *(*body)(void *)) {
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, body, NULL) == 0);
    EXPECT(pthread_join(thread, NULL) == 0);
}

static inline int run_case(const struct test_case *cases, size_t count, int argc, char **argv) {
    EXPECT(argc == 3);
    directory = argv[2];
    run_named_case(cases, count, argv[1]);
    atlas_close();
    return 0;
}

#endif
