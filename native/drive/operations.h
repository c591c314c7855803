/* The operations of a structure or a program: strings of bytes, of which a step names one. */
#ifndef OPERATIONS_H
#define OPERATIONS_H

#include "drive/plan.h"

struct operation {
    const char *bytes; /* followed by a NUL */
    uint32_t size;
};

void operations_init(void);

/* Take over the request's list, in which each is its size, its bytes and a NUL. */
void operations_set(const char *list);

struct operation operation_number(uint32_t number);

/* As plan_op: one OP_APPLY, whose `slot` is the number of its operation. */
bool operations_plan(struct job *job, uint32_t number);

#endif
