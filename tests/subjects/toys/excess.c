/* Calls the function that EXCESS names as the heap is created. Each goes past one limit. */
#include "toy.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PAGE_BYTES = 4096,
    PLENTY = 5000
};

static const char *directory(void) {
    return "/toy-heap"; /* the manifest redirects it */
}

static int create(const char *name, off_t size) {
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", directory(), name);
    int file = open(path, O_CREAT | O_RDWR, 0600);
    return ftruncate(file, size) == 0 ? file : -1;
}

static char *map(int file, size_t size) {
    return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
}

void files(void) {
    for (int count = 0; count < PLENTY; count++) {
        close(create("again", 0));
        unlink("/toy-heap/again");
    }
}

void long_name(void) {
    char name[NAME_MAX + 3];
    mkdir("/toy-heap/d", 0700);
    snprintf(name, sizeof name, "d/%0*d", NAME_MAX, 0);
    create(name, 0);
}

void large_file(void) {
    create("large", (off_t)1 << 40);
}

static void *wait_for_ever(void *mutex) {
    pthread_mutex_lock(mutex);
    return NULL;
}

void threads(void) {
    static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;
    pthread_t thread;
    pthread_mutex_lock(&held);
    for (int count = 0; count < PLENTY; count++) {
        pthread_create(&thread, NULL, wait_for_ever, &held);
    }
}

void events(void) {
    for (int count = 0; count < 10 * PLENTY; count++) {
        memset(heap->log, count, sizeof heap->log);
    }
}

/* Ten calls on each of five levels. */
__attribute__((noinline)) static void descend(int levels) {
    if (!levels) {
        heap->snapshot++;
        return;
    }
#pragma GCC unroll 10
    for (int count = 0; count < 10; count++) {
        descend(levels - 1);
    }
    heap->snapshot++;
}

void call_paths(void) {
    static volatile int levels = 5;
    descend(levels);
}

int toy_recover(void) {
    EXCESS();
    return 0;
}
