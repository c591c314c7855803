/* A set of up to 1,000 keys, for the default operations. Each macro adds one bug.
 *
 * The keys lie in one of two areas, and move to the other when the set has grown to MOVING_COUNT.
 */
#include "crashtest_structure.h"
#include "persist.h"
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    KEYS = 1000,
    KEYS_IN_A_PAGE = 255,
    MOVING_COUNT = 19,
    LAST_THREAD = 3
};

static struct {
    _Alignas(PERSIST_LINE_BYTES) volatile char present[2][1024];
    volatile int area;
} *set;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static volatile char copies[2][KEYS];
static int count;
static int thread_count;
static __thread int thread_number;

/* It is called with the lock, and releases it. */
static void move(void) {
    memcpy((char *)set->present[1], (char *)set->present[0], KEYS);
    persist((char *)set->present[1], KEYS);
    set->area = 1;
#ifdef UNLOCKS_EARLY_IN_A_MOVE
    pthread_mutex_unlock(&lock);
    persist((int *)&set->area, sizeof set->area);
#else
    persist((int *)&set->area, sizeof set->area);
    pthread_mutex_unlock(&lock);
#endif
}

#ifdef MOVES_IN_THE_BACKGROUND
static pthread_t mover;
static sem_t wakes_mover;

static void *move_when_woken(void *unused) {
    sem_wait(&wakes_mover);
    if (count >= MOVING_COUNT && !set->area) {
        pthread_mutex_lock(&lock);
        move();
    }
    return unused;
}
#endif

int ct_open(const char *directory, size_t size) {
    char path[4096];
    snprintf(path, sizeof path, "%s/set", directory);
    int file = open(path, O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, size) != 0) {
        return -1;
    }
    set = mmap(NULL, sizeof *set, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
#ifdef MOVES_IN_THE_BACKGROUND
    sem_init(&wakes_mover, 0, 0);
    pthread_create(&mover, NULL, move_when_woken, NULL);
#endif
    return 0;
}

void ct_close(void) {
#ifdef MOVES_IN_THE_BACKGROUND
    sem_post(&wakes_mover);
    pthread_join(mover, NULL);
#endif
    munmap(set, sizeof *set);
}

void ct_thread_start(void) {
    thread_number = __atomic_add_fetch(&thread_count, 1, __ATOMIC_RELAXED);
}

void ct_thread_end(void) {
    __atomic_sub_fetch(&thread_count, 1, __ATOMIC_RELAXED);
}

static int forgets_to_flush(void) {
#ifdef FORGETS_ON_THE_LAST_THREAD
    return thread_number == LAST_THREAD;
#elif defined FORGETS_PAST_A_PAGE
    return count > KEYS_IN_A_PAGE;
#else
    return 0;
#endif
}

/* With the bug it reads two copies of a key one after the other. */
static void get(int key) {
#ifdef READS_WITHOUT_THE_LOCK
    char first = copies[0][key];
    char is_torn = first != copies[1][key];
    crashtest_answer(&is_torn, 1);
#endif
    (void)key;
}

void ct_apply(const char *operation, size_t size) {
    (void)size;
    int key = atoi(strchr(operation, 'k') + 1);
    char wanted = operation[0] == 'p';
    if (operation[0] == 'g') {
        get(key);
        return;
    }
#ifdef TRUSTS_WHAT_IT_SEES
    if (set->present[set->area][key] == wanted) {
        return;
    }
#endif
    pthread_mutex_lock(&lock);
    volatile char *present = &set->present[set->area][key];
    count += wanted - *present;
    *present = wanted;
#ifdef READS_WITHOUT_THE_LOCK
    copies[0][key] = copies[1][key] = wanted;
#endif
    if (!forgets_to_flush()) {
        persist((char *)present, 1);
    }
    if (count == MOVING_COUNT && !set->area) {
#ifdef MOVES_IN_THE_BACKGROUND
        sem_post(&wakes_mover);
        pthread_mutex_unlock(&lock);
#else
        move();
#endif
    } else {
        pthread_mutex_unlock(&lock);
    }
}

void ct_dump(void (*write)(const void *, size_t)) {
    char present[KEYS];
    memcpy(present, (char *)set->present[set->area], KEYS);
    write(present, KEYS);
}
