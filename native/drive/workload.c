#include "drive/workload.h"

#include "base/memory.h"

static struct {
    uint32_t step_count;
    uint32_t threads;
    struct step steps[MAX_STEPS];
} *workload;

void workload_init(void) {
    workload = share(sizeof *workload);
}

struct step *workload_load(uint32_t step_count, uint32_t threads) {
    workload->step_count = step_count;
    workload->threads = threads;
    return workload->steps;
}

uint32_t workload_length(void) {
    return workload->step_count;
}

uint32_t workload_threads(void) {
    return workload->threads;
}

const struct step *workload_step(uint32_t number) {
    return &workload->steps[number];
}
