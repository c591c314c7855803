/* Ways to depend on the process that a session runs in. Each macro chooses one. */
#define _GNU_SOURCE
#include "toy.h"

#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* In one session of many, so that no sample of sessions is likely to have it. */
static bool rare;

void toy_before_alloc(void) {
    rare |= size_of(SLOTS / 4) != 0;
}

#if defined(DESTRUCTOR)
__attribute__((destructor))
#endif
void forget_root(void) {
    if (rare) {
        ct_set_root(0);
    }
}

#if defined(EXIT_HANDLER_FROM_CONSTRUCTOR)
__attribute__((constructor)) static void start(void) {
    atexit(forget_root);
}
#elif defined(EXIT_HANDLER)
int toy_recover(void) {
    return atexit(forget_root);
}
#elif defined(OWNER)
/* No two sessions may be one process. */
int toy_recover(void) {
    bool same = heap->snapshot == (uint64_t)getpid();
    heap->snapshot = getpid();
    return same;
}
#elif defined(MAPPED_BY_CONSTRUCTOR)
static bool *opened;

__attribute__((constructor)) static void start(void) {
    opened = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

/* Only a new process refuses a crashed heap. */
int toy_recover(void) {
    bool refuses = crashed && !*opened && size_of(SLOTS / 4);
    *opened = true;
    return refuses;
}
#elif defined(HIDDEN_STATE)
/* No reset puts back the C library's variables. */
void toy_close(void) {
    if (optind++ > 1) {
        abort();
    }
}
#elif defined(PROCESSORS)
/* Each count of processors, and each processor, leaves its own trace. */
int toy_recover(void) {
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    persist(heap->log, PERSIST_LINE_BYTES * (1 + CPU_COUNT(&allowed) % 8));
    persist(heap->log, PERSIST_LINE_BYTES * (1 + sched_getcpu() % 8));
    return 0;
}
#endif
