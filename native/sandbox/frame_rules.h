/* Says how to get from a function's stack frame to its caller's, by the unwinder's own tables.
 *
 * Shipped code keeps no frame pointers, and the unwinder takes a microsecond for each frame. But
 * nearly every frame follows a simple rule, which is worked out once for each address. */
#ifndef FRAME_RULES_H
#define FRAME_RULES_H

#include "base/base.h"

enum frame_kind {
    FRAME_UNKNOWN,   /* the tables do not have the function */
    FRAME_COMPLEX,   /* only the unwinder can follow it */
    FRAME_OUTERMOST, /* or the last that can be found */
    FRAME_BY_STACK_POINTER,
    FRAME_BY_FRAME_POINTER
};

/* The frame's end is where the stack pointer stood before the call that made it. */
struct frame_rule {
    uintptr_t function;
    int32_t end;                /* from the register that `kind` names */
    int16_t return_address;     /* from the end */
    int8_t saved_frame_pointer; /* in words from the end, or 0 if it is still in its register */
    uint8_t kind;
};

/* For the moment before the instruction that has a byte at this address. */
struct frame_rule frame_rule_at(uintptr_t address);

/* Call when a library has been unloaded. */
void frame_rules_forget(void);

#endif
