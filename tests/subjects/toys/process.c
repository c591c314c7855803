/* Ways to depend on the process that a session runs in. Each macro chooses one. */
#define _GNU_SOURCE
#include "toy.h"

#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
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
#elif defined(TAKEN_BY_CONSTRUCTOR)
static bool *opened;

__attribute__((constructor)) static void start(void) {
    opened = sbrk(1);
}
#elif defined(LIBC_VARIABLE)
void toy_close(void) {
    if (optind++ > 1) {
        abort();
    }
}
#elif defined(ADDRESS_OF_THREAD)
/* A later session reads what an earlier one's thread had. */
static __thread volatile uint64_t cache;
static bool reopened;

void toy_write(void *to, const void *from, size_t size) {
    heap->snapshot = (uintptr_t)&cache;
    memcpy(to, from, size);
}

int toy_recover(void) {
    reopened = heap->snapshot;
    return 0;
}

void toy_close(void) {
    cache += reopened ? *(volatile uint64_t *)heap->snapshot : 0;
}
#elif defined(FAILS_ONCE)
/* Until it has made that file. */
void toy_close(void) {
    if (rare && mkdir(FAILS_ONCE, 0700) == 0) {
        ct_set_root(0);
    }
}
#elif defined(DIFFERS_ONCE)
/* Until it has made that directory. It reads a variable of libc's, so no child is reused. */
void toy_close(void) {
    if (optind && mkdir(DIFFERS_ONCE, 0700) == 0) {
        persist(heap->log, PERSIST_LINE_BYTES);
    }
}
#elif defined(DEEP_STACK)
/* Correct, but what an earlier session left on the stack shows in the trace. */
void toy_close(void) {
    volatile uint64_t deep[1 << 14];
    __asm__("" : "=m"(deep));
    persist(heap->log, PERSIST_LINE_BYTES * (deep[0] == (uintptr_t)deep ? 2 : 1));
    deep[0] = (uintptr_t)deep;
}
#elif defined(UNJOINED)
static void *do_nothing(void *argument) {
    return argument;
}

int toy_recover(void) {
    pthread_t thread;
    return pthread_create(&thread, NULL, do_nothing, NULL) || sched_yield();
}
#elif defined(PROCESSORS)
/* Each count of processors, and each processor, leaves its own trace. */
int toy_recover(void) {
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    persist(heap->log, PERSIST_LINE_BYTES * (1 + CPU_COUNT(&allowed) % 8));
    persist(heap->log, PERSIST_LINE_BYTES * (1 + sched_getcpu() % 8));
    return !CPU_ISSET(sched_getcpu(), &allowed);
}
#endif

#if defined(MAPPED_BY_CONSTRUCTOR) || defined(TAKEN_BY_CONSTRUCTOR)
/* Only a new process refuses a crashed heap. */
int toy_recover(void) {
    bool refuses = crashed && !*opened && size_of(SLOTS / 4);
    *opened = true;
    return refuses;
}
#endif
