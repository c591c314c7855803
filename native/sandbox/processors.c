#include "sandbox/processors.h"

#include "intercept/interceptors.h"
#include <sched.h>
#include <string.h>

static cpu_set_t all;
static cpu_set_t home;
static bool away;

static cpu_set_t only(int processor) {
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(processor, &set);
    return set;
}

void processors_init(void) {
    sched_getaffinity(0, sizeof all, &all);
    home = setup.processor && !attached ? only(setup.processor - 1) : all;
    sched_setaffinity(0, sizeof home, &home);
}

void processors_stay(void) {
    if (CPU_COUNT(&home) > 1) {
        cpu_set_t present = only(sched_getcpu());
        away = sched_setaffinity(0, sizeof present, &present) == 0;
    }
}

void processors_go_home(void) {
    if (away) {
        sched_setaffinity(0, sizeof home, &home);
    }
    away = false;
}

void processors_use_all(void) {
    sched_setaffinity(0, sizeof all, &all);
}

static int on_getaffinity(uintptr_t whose, size_t size, cpu_set_t *set) {
    (void)whose;
    memset(set, 0, size);
    memcpy(set, &all, least(size, sizeof all));
    CPU_SET_S(0, size, set);
    return 0;
}

static int on_setaffinity(void) {
    return 0;
}

/* Any machine may run all threads on its first processor, and a trace then replays on any other. */
static int on_getcpu(void) {
    return 0;
}

const struct interceptor processor_interceptors[] = {
    {"sched_getaffinity", on_getaffinity}, {"pthread_getaffinity_np", on_getaffinity},
    {"sched_setaffinity", on_setaffinity}, {"pthread_setaffinity_np", on_setaffinity},
    {"sched_getcpu", on_getcpu},           {NULL, NULL},
};
