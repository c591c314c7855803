/* Follows the instructions that the compiler gives no hook: flushes, fences, non-temporal stores,
 * inline assembly, and the loads and stores that it overlooks. */
#ifndef INSTRUCTIONS_H
#define INSTRUCTIONS_H

#include "base/base.h"

/* The rewriter passes one of these, plus the size of the access times INSTRUCTION_SIZE_UNIT. */
enum instruction {
    INSTRUCTION_CLWB,
    INSTRUCTION_CLFLUSH,
    INSTRUCTION_FENCE,
    INSTRUCTION_STREAM,
    INSTRUCTION_LOCKED,
    INSTRUCTION_READ,
    INSTRUCTION_UPDATE,
    INSTRUCTION_PAUSE,
    INSTRUCTION_UNKNOWN,  /* reads or writes an unknown amount from the address */
    INSTRUCTION_ANYWHERE, /* the same, at addresses that are not known */
    /* These fill gaps in the compiler's hooks. They may repeat one, so no thread yields at them. */
    INSTRUCTION_GAP_READ = 10,
    INSTRUCTION_GAP_UPDATE,
    INSTRUCTION_REPEATED_READ,
    INSTRUCTION_REPEATED_WRITE,
    INSTRUCTION_GAP_WRITE, /* of every byte of its size */
    INSTRUCTION_SIZE_UNIT = 256
};

/* Called by arch.S, which keeps every register and flag. Only a repeated access has `repeats`. */
void on_instruction(void *address, uint32_t what, size_t repeats);

#endif
