#include "sandbox/processors.h"

#include "base/memory.h"
#include "base/setup.h"
#include <sched.h>
#include <string.h>

static cpu_set_t *all;
static cpu_set_t home;
static bool away;

static cpu_set_t only(int processor) {
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(processor, &set);
    return set;
}

void processors_init(void) {
    all = share(sizeof *all);
    if (!memory_is_borrowed() || is_attached()) {
        sched_getaffinity(0, sizeof *all, all);
    }
    home = setup()->processor && !is_attached() ? only(setup()->processor - 1) : *all;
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
    sched_setaffinity(0, sizeof *all, all);
}
