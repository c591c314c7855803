/* Calls the function that IN_RECOVERY names after a crash, or the one that IN_STEP names in the
 * first allocation. */
#include "toy.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    MEAL_BYTES = 1 << 20,
    MOST_MEALS = 512 /* so that the machine is safe if nothing stops it */
};

static volatile int *volatile nowhere = (int *)16;
static char *volatile meal;

void segfault(void) {
    *nowhere = 1;
}

void give_up(void) {
    abort();
}

void exit_with_0(void) {
    exit(0);
}

void exit_at_once_with_0(void) {
    _exit(0);
}

void exit_with_3(void) {
    exit(3);
}

void spin(void) {
    while (nowhere) {
    }
}

void sleep_for_ever(void) {
    while (nowhere) {
        pause();
    }
}

void nap_for_ever(void) {
    while (nowhere) {
        usleep(1000);
    }
}

void deadlock(void) {
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_mutex_lock(&mutex);
    pthread_mutex_lock(&mutex);
}

void eat_memory(void) {
    for (int count = 0; count < MOST_MEALS; count++) {
        meal = malloc(MEAL_BYTES);
        memset(meal, 1, MEAL_BYTES);
    }
    sleep_for_ever();
}

void eat_shared_memory(void) {
    for (int count = 0; count < MOST_MEALS; count++) {
        meal = mmap(NULL, MEAL_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        memset(meal, 1, MEAL_BYTES);
    }
    sleep_for_ever();
}

void eat_memory_in_a_child(void) {
    if (fork() == 0) {
        eat_memory();
    }
    sleep_for_ever();
}

#ifdef IN_RECOVERY
int toy_recover(void) {
    if (crashed) {
        IN_RECOVERY();
    }
    return 0;
}
#else
void toy_before_alloc(void) {
    IN_STEP();
}
#endif
