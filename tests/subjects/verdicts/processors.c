/* The number of used slots is kept beside them, under an intent flag for each processor. */
#include "slots.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static struct {
    uint64_t count;
    uint64_t is_busy[64];
} *own;

static int processor(void) {
    unsigned number = sched_getcpu();
    if (way_is("system-call")) {
        syscall(SYS_getcpu, &number, NULL, NULL);
    }
    if (number >= sysconf(_SC_NPROCESSORS_ONLN)) {
        abort();
    }
    return number;
}

static uint64_t count_slots(void) {
    uint64_t count = 0;
    for (int slot = 0; slot < SLOTS; slot++) {
        count += heap->used[slot];
    }
    return count;
}

static void mark(int slot, uint64_t used) {
    int first = processor();
    put_word(&own->is_busy[first], 1);
    put_word(&heap->used[slot], used);
    put_word(&own->count, count_slots());
    put_word(&own->is_busy[first], 0);
    if ((way_is("asks-twice") || way_is("pinned")) && processor() != first) {
        abort();
    }
}

void take_slot(int slot) {
    mark(slot, 1);
}

void release_slot(int slot) {
    mark(slot, 0);
}

static void *expect_last_processor(void *unused) {
    if (sched_getcpu() != sysconf(_SC_NPROCESSORS_CONF) - 1) {
        abort();
    }
    return unused;
}

/* This pins the calling thread, and a new one by its attributes. */
static int pin(void) {
    cpu_set_t set;
    pthread_attr_t attributes;
    pthread_t thread;
    CPU_ZERO(&set);
    CPU_SET(sysconf(_SC_NPROCESSORS_CONF) - 1, &set);
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof set, &set);
    return pthread_create(&thread, &attributes, expect_last_processor, NULL) ||
           pthread_join(thread, NULL) || pthread_attr_destroy(&attributes) ||
           sched_setaffinity(0, sizeof set, &set);
}

int after_open(void) {
    own = spare;
    bool reads_first = way_is("first-only") || way_is("system-call");
    for (int number = 0; number < 64; number++) {
        bool is_read = way_is("own-only") ? number == processor() : !reads_first || !number;
        if (is_read && own->is_busy[number]) {
            put_word(&own->count, count_slots());
            put_word(&own->is_busy[number], 0);
        }
    }
    return way_is("pinned") ? pin() : 0;
}

const char *ct_check(void) {
    return own->count == count_slots() ? NULL : "the count is wrong";
}
