/* Failures that lie close together. The variable WAY lists those that are planted. */
#include "slots.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

struct state {
    volatile uint64_t stage;
    volatile uint64_t format;
    volatile uint64_t is_busy;
    volatile uint64_t was_interrupted;
    volatile bool is_large[SLOTS];
};

static volatile int never;
static volatile int *volatile nowhere;
static bool has_allocated;
static bool is_large;

static bool has(const char *fault) {
    return strstr(getenv("WAY"), fault);
}

static __attribute__((noinline)) void require(bool holds) {
    if (!holds) {
        abort();
    }
}

static __attribute__((noinline)) int scan(int rounds) {
    int found = 0;
    for (int round = 0; round < rounds; round++) {
        found += never;
    }
    return found;
}

static void wait_for_refill(void) {
    while (!scan(20000) && !scan(30000)) { /* @refill */
    }
}

static void wait_for_readers(void) {
    while (!scan(20000)) {
        usleep(100); /* @readers */
    }
}

static void lock_twice(void) {
    static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER;
    static pthread_mutex_t second = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&first);
    pthread_mutex_lock(&second);
    if (has("first-lock")) {
        pthread_mutex_lock(&first); /* @first-lock */
    }
    if (has("second-lock")) {
        pthread_mutex_lock(&second); /* @second-lock */
    }
    pthread_mutex_unlock(&second);
    pthread_mutex_unlock(&first);
}

/* Neither call leaves a frame. */
static __attribute__((noinline, optimize("no-crossjumping"))) void fail_in_tail_call(void) {
    if (has("first-tail")) {
        require(never); /* @first-tail */
    } else if (has("second-tail")) {
        require(never & 1); /* @second-tail */
    }
}

static __attribute__((noinline)) void fail_in_free(void) {
    static int frees;
    if (has("refill")) {
        wait_for_refill();
    }
    if (has("readers")) {
        wait_for_readers();
    }
    if (has("third-free") && !has_allocated && ++frees == 3) {
        abort();
    }
    if (has("-lock")) {
        lock_twice();
    }
    if (has("first-null") || (has("early-free") && !has_allocated)) {
        nowhere[1] = 1; /* @first-null */
    }
    if (has("second-null")) {
        nowhere[2] = 2; /* @second-null */
    }
    fail_in_tail_call();
    require(!has("first-check"));  /* @first-check */
    require(!has("second-check")); /* @second-check */
}

static __attribute__((noinline)) void set_state(int slot, uint64_t is_used) {
    heap->used[slot] = is_used;
    bool is_unflushed = has("large-unflushed") && is_used && is_large;
    if (!is_unflushed && !has(is_used ? "unflushed-take" : "unflushed-release")) {
        make_durable(&heap->used[slot], sizeof is_used);
    }
}

static __attribute__((noinline)) void change(int slot, uint64_t is_used) {
    set_state(slot, is_used);
}

void note_size(size_t size) {
    is_large = size > SLOT_BYTES / 2;
}

void take_slot(int slot) {
    struct state *state = spare;
    has_allocated = true;
    if (has("busy")) {
        state->is_busy = 1;
    }
    if (has("keeps-")) {
        state->is_large[slot] = is_large;
    }
    change(slot, slot != 4 || !has("skips-a-slot"));
    if (has("stages")) {
        state->stage = 1;
        state->stage = 2;
        state->stage = 0;
    }
    state->is_busy = 0;
    make_durable(spare, sizeof *state);
}

void release_slot(int slot) {
    struct state *state = spare;
    fail_in_free();
    change(slot, has(state->is_large[slot] ? "keeps-large" : "keeps-small"));
    if (state->was_interrupted) { /* only after a crash that leaked */
        state->stage = 1;
        state->stage = 0;
    }
}

int open_heap_file(const char *path, size_t size) {
    struct stat status;
    if (has("empty") && stat(path, &status) == 0 && !status.st_size) {
        return -1;
    }
    int file = open(path, O_RDWR | O_CREAT, 0600);
    return ftruncate(file, size) == 0 ? file : -1;
}

static void format(struct state *state) {
    state->format = 1;
    state->format = 2;
    state->format = 3;
    make_durable(spare, sizeof *state);
}

int after_open(void) {
    struct state *state = spare;
    if (has("format") && !state->format) {
        format(state);
    }
    while (has("format-hangs") && state->format == 1) {
    }
    require(state->stage != 1);
    if (state->stage == 2) {
        *nowhere = 1;
    }
    if (state->is_busy && heap->used[0] && !heap->root) {
        state->was_interrupted = 1;
    }
    return 0;
}

const char *ct_check(void) {
    struct state *state = spare;
    return state->format == 1 ? "no table" : state->format == 2 ? "no magic" : NULL;
}
