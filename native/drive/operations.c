#include "drive/operations.h"

#include "base/memory.h"
#include "drive/object_graph.h"
#include "drive/plan.h"
#include <string.h>

static struct operation *operations;
static uint32_t *operation_count;

void operations_init(void) {
    operations = share(MAX_OPS * sizeof *operations);
    operation_count = share(sizeof *operation_count);
}

void operations_set(const char *list, uint32_t count) {
    *operation_count = count;
    for (struct operation *operation = operations; operation < operations + count; operation++) {
        memcpy(&operation->size, list, sizeof operation->size);
        operation->bytes = list + sizeof operation->size;
        list = operation->bytes + operation->size + 1;
    }
}

struct operation operation_number(uint32_t number) {
    return operations[number];
}

bool operations_have(uint32_t number) {
    return number < *operation_count;
}

bool operations_plan(struct job *job, uint32_t number) {
    *op_at(number) = (struct op){
        .kind = OP_APPLY, .thread = job->step.thread, .group = number, .slot = job->step.which};
    job->completes_round = true;
    return job->round == 0 && operations_have(job->step.which);
}
