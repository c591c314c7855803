/* The operations of a structure, such as "put k01 a", or the commands of a program. Each is a
 * string of bytes that only the target understands, and a step names one by its number. */
#ifndef OPERATIONS_H
#define OPERATIONS_H

#include "drive/plan.h"

struct operation {
    const char *bytes; /* followed by a NUL */
    uint32_t size;
};

void operations_init(void);

/* Take over the request's list, in which each is its size, its bytes and a NUL. */
void operations_set(const char *list, uint32_t count);

bool operations_have(uint32_t number);
struct operation operation_number(uint32_t number);

/* As plan_op: one OP_APPLY, whose `slot` is the number of its operation. */
bool operations_plan(struct job *job, uint32_t number);

#endif
